"""What the user has said about a file."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

from pandas.api.types import is_list_like

from jcoint.data.files.names import some
from jcoint.errors import InputError, listing, require_choice, require_count

Chooser = Callable[[Sequence[str]], list[str]]  # from a file's names to those that are wanted


class NoSuchColumn(InputError):
    """Perhaps the names are those of another reading of the table."""


@dataclass(frozen=True)
class Options:
    sheet: str | None = None
    table: int | None = None
    time: str | None = None
    columns: Chooser | None = None
    missing: Sequence[float | str] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.date_order is not None:
            require_choice("date_order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.table is not None:
            require_count("table", self.table, 1)
        mark = self.separator
        if mark is not None and (len(str(mark)) != 1 or mark in '"\r\n'):
            raise InputError(f"separator must be one character, such as ';', not {mark!r}.")
        if not all(isinstance(code, Real | str) for code in self.missing or ()):
            raise InputError(f"missing must hold numbers or texts, not {self.missing!r}.")

    def chosen_among(self, names: Sequence[str]) -> list[str] | None:
        """The chosen columns, if they are all among these."""
        try:
            return self.columns(names) if self.columns else None
        except NoSuchColumn:
            return None


def as_list(given: object) -> list:
    return list(given) if is_list_like(given) and isinstance(given, Iterable) else [given]


def require_columns(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    known = set(names)
    if absent := [name for name in wanted if name not in known]:
        raise NoSuchColumn(f"There is no column {listing(absent)}. The file has {some(names, 30)}.")
    return list(wanted)


def chooser_of(columns: Hashable | Iterable[Hashable]) -> Chooser:
    wanted = list(dict.fromkeys(map(str, as_list(columns))))
    if not wanted:
        raise InputError("columns= is empty. Name some, or leave it out to read them all.")
    return lambda names: require_columns(wanted, names)
