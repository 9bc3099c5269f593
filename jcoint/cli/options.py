"""The options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import pandas as pd
from typer import Argument, Option

from jcoint.cli.output import FLAGS
from jcoint.data.files.cells import Cells, Options, reading_of
from jcoint.data.files.reading import find_cells
from jcoint.errors import InputError, listing
from jcoint.workflows.select import Selection, select_model

Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Out = Annotated[Path | None, Option(help="Write the table to this CSV file.")]
Plot = Annotated[Path | None, Option(help="Draw a chart to this PNG, SVG or PDF file.")]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Level = Annotated[float, Option(help="The probability of each interval.")]
Save = Annotated[Path | None, Option(help="Save the model to this file, for jcoint.load.")]
Exog = Annotated[
    str | None,
    Option(help="Columns known in advance, such as a,b. The file's last rows hold their future."),
]
Log = Annotated[
    bool | None,
    Option("--log/--no-log", help="Model logarithms, or do not. Results are in the data's units."),
]
Bayesian = Annotated[bool, Option("--bayesian", help="Use the posterior, not maximum likelihood.")]


class Family(StrEnum):
    auto = "auto"
    var = "var"
    vecm = "vecm"
    pci = "pci"


@dataclass(frozen=True)
class Source:
    file: Annotated[Path, Argument(help="A CSV, Excel or Parquet file of dates and series.")]
    columns: Annotated[str | None, Option(help="The series to use, such as a,b.")] = None
    sheet: Annotated[str | None, Option(help="The Excel sheet.")] = None
    time: Annotated[str | None, Option(help="The column of dates.")] = None
    encoding: Annotated[str | None, Option(help="The file's encoding, such as cp1250.")] = None
    separator: Annotated[str | None, Option(help="The character between cells, or tab.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark, a point or a comma.")] = None
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd, for 01/02/2020.")] = None

    def cells(self) -> Cells:
        separator = "\t" if self.separator in ("tab", "\\t") else self.separator
        options = Options(self.time, self.decimal, self.date_order)
        return find_cells(self.file, self.sheet, self.encoding, separator, options)

    def chosen(self, data: pd.DataFrame) -> pd.DataFrame:
        return data if self.columns is None else data[named(self.columns, data)]

    def read(self) -> pd.DataFrame:
        return self.chosen(reading_of(self.cells()).frame)


def named(text: str, data: pd.DataFrame) -> list[str]:
    names = [text] if text in data else [name.strip() for name in text.split(",")]
    if absent := [name for name in names if name not in data]:
        raise InputError(
            f"There is no column {listing(absent)}. The file has {listing(data.columns[:30])}."
        )
    return names


@dataclass(frozen=True)
class Choice:
    """A model's options. What is left out is chosen from the data."""

    model: Annotated[Family, Option(help="The kind of model.")] = Family.auto
    lags: Annotated[int | None, Option(help="The order in levels.")] = None
    rank: Annotated[int | None, Option(help="The number of long-run relations.")] = None
    deterministic: Annotated[str | None, Option(help="Such as constant or restricted_trend.")] = (
        None
    )
    seasons: Annotated[int | None, Option(help="The number of seasons, or 0 for none.")] = None
    errors: Annotated[str, Option(help="normal, or student_t to discount outliers.")] = "normal"
    volatility: Annotated[str, Option(help="constant, or stochastic if Bayesian.")] = "constant"

    @property
    def automatic(self) -> bool:
        return self == Choice()

    def select(self, data: pd.DataFrame, default: str = "auto") -> Selection:
        given = {
            f.name: value for f in fields(self)[1:] if (value := getattr(self, f.name)) != f.default
        }
        if self.model == Family.pci and (
            extra := [f"--{name}" for name in given if name != "errors"]
        ):
            raise InputError(f"A PCI model takes no {listing(extra, 'or')}.")
        if self.model == Family.var and self.rank is not None:
            raise InputError("A VAR has no --rank. Use --model vecm.")
        family = default if self.model == Family.auto else self.model.value
        if family == "auto" and self.rank is not None:
            family = "vecm"
        later: dict[str, Any] = {
            name: given.pop(name) for name in ("errors", "volatility") if name in given
        }
        selection = select_model(data, family, **given)
        if family == "pci" and later:
            later["method"] = "auto"
        return replace(selection, model=replace(selection.model, **later))


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a `Source` or a `Choice` as the command's own options."""
    own = inspect.signature(command).parameters
    groups = {name: p.annotation for name, p in own.items() if p.annotation in (Source, Choice)}
    parameters = [p for name, p in own.items() if name not in groups]
    for group in reversed(groups.values()):
        hints = get_type_hints(group, include_extras=True)
        parameters += [
            p.replace(annotation=hints[n]) for n, p in inspect.signature(group).parameters.items()
        ]

    @wraps(command)
    def expanded(**values: Any) -> None:
        FLAGS[:] = values
        grouped = {
            n: group(*(values.pop(f.name) for f in fields(group))) for n, group in groups.items()
        }
        command(**values, **grouped)

    keywords = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    expanded.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in keywords}
    return expanded
