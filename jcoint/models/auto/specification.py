"""What `Auto` is: its options, and the checks of those."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from jcoint.bayes.autoregression.flexible.prior import column_names
from jcoint.errors import InputError, require_count
from jcoint.models.model import Model

Limits: TypeAlias = tuple[float | None, float | None] | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Auto(Model):
    """The automatic forecast: a pool of Bayesian VARs, with and without long-run relations.

    It has `sample` and `sample_batch`. Its posterior has `members`, `weights` and `reasons`.

    Args:
        seasons: The number of seasons, or None. "auto" takes it from the dates, or tests for it.
        log: "auto" pools models with and without logarithms. True takes them of every series,
            False of none, and a list of those that it names.
        bounds: "auto" keeps a series that has never been negative at or above zero, and None
            sets no bounds. `(lower, upper)` bounds every series. `{"share": (0, 100)}` bounds some,
            while the rest stay "auto". Within a pair, None stands for no limit on that side.

    >>> import jcoint as jc
    >>> posterior = jc.Auto().sample(jc.datasets.load("tyel"))
    >>> posterior.forecast(12).draws.shape
    (4000, 12, 2)
    """

    seasons: int | str | None = "auto"
    log: bool | str | Sequence[Hashable] = "auto"
    bounds: str | Limits | Mapping[Hashable, Limits] = field(default="auto", hash=False)

    def __post_init__(self) -> None:
        seasons, log, bounds = self.seasons, self.log, self.bounds
        if seasons is not None and not _is_auto(seasons):
            seasons = require_count("seasons", seasons, 2, otherwise="'auto' or None")
        if not isinstance(log, bool) and not _is_auto(log):
            log = column_names("log, unless 'auto', True or False,", log)
        if isinstance(bounds, Mapping):
            bounds = {name: _limits(pair) for name, pair in bounds.items()}
        elif not _is_auto(bounds):
            bounds = _limits(bounds)
        for name, value in (("seasons", seasons), ("log", log), ("bounds", bounds)):
            object.__setattr__(self, name, value)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _limits(pair: Any) -> Limits:
    if pair is None:
        return None
    try:
        lower, upper = (None if limit is None else float(limit) for limit in pair)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if isinstance(pair, str) or not (-math.inf if lower is None else lower) < (
        math.inf if upper is None else upper
    ):
        raise InputError(
            "bounds must be 'auto', None, a pair (lower, upper) with the lower one first, or a "
            f"mapping from series to such pairs, not {pair!r}."
        )
    return lower, upper
