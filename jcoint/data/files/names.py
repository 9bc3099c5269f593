"""The names that a long table gives its series or its groups."""

import unicodedata
from collections import defaultdict

from jcoint.errors import DataWarning, listing, warn


def tidy_names(cells: list[str]) -> list[str]:
    """Each cell's name. Cells that differ only in ways that cannot be seen share the first's."""
    first: dict[str, str] = {}
    names = {}
    for cell in dict.fromkeys(cells):
        name = " ".join(filter(str.isprintable, cell.split()))
        names[cell] = first.setdefault(unicodedata.normalize("NFC", name), name)
    return [names[cell] for cell in cells]


def warn_of_lookalikes(names: list[str]) -> None:
    """They may be one name typed twice, or two tickers, so they are kept apart."""
    alike = defaultdict(list)
    for name in dict.fromkeys(names):
        alike[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    if sets := [listing(spellings) for spellings in alike.values() if len(spellings) > 1]:
        warn(
            f"Kept apart names that look alike: {'; '.join(sets[:5])}. "
            "If they mean the same, spell them the same.",
            DataWarning,
        )
