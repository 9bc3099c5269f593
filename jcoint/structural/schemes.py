"""The schemes as plain data, with the checks that need no model."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_list_like

from jcoint.core.structural.narrative import CONTRIBUTIONS
from jcoint.data.dated import as_sparse_series
from jcoint.data.table import Data
from jcoint.errors import InputError, listing, require_choice, require_count
from jcoint.structural.matrices import as_pattern

Matrix: TypeAlias = pd.DataFrame | ArrayLike | Sequence[Sequence[float | None]] | None


class Scheme:
    """What is assumed of the shocks, without data."""


def _keep(scheme: object, **checked: object) -> None:
    """Copies, so that a later change to the user's own objects changes no scheme."""
    for name, value in checked.items():
        object.__setattr__(scheme, name, value)


def _as_tuple(given: object) -> tuple:
    return tuple(given) if isinstance(given, Iterable) and is_list_like(given) else (given,)


def _as_sign(value: object, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or value not in (1, -1):
        advice = " Leave out one that is free, and put a zero in zeros=." * (str(value) == "0")
        raise InputError(f"{what} must be 1 or -1, not {value!r}.{advice}")
    return 1 if value == 1 else -1


@dataclass(frozen=True, eq=False)
class Recursive(Scheme):
    """A shock to one series does not move the earlier ones in its own row.

    Args:
        order: Every series, the slowest to react first; by default as the columns are. The results
            keep the columns' order, and each shock has the name of its series.

    >>> import jcoint as jc
    >>> fit = jc.VAR(2).fit(jc.datasets.load("crude"))
    >>> float(fit.identify(Recursive(["WTI", "Brent"])).impact.loc["WTI", "Brent"])
    0.0
    """

    order: Sequence[Hashable] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.order, set | frozenset):
            raise InputError("order must be a list of the series, since a set has no order.")
        _keep(self, order=None if self.order is None else _as_tuple(self.order))


@dataclass(frozen=True, eq=False)
class Zeros(Scheme):
    """Zeros, or other fixed values, in the shocks' effects. n series need n (n − 1) / 2 of them.

    Args:
        impact: (response, shock), the effects in the shock's own row. None or NaN is free, and a
            number is fixed. A DataFrame's columns name the shocks, and its index names the series.
        long_run: Likewise, for the sum of a VAR's responses, or the limit of a VECM's. A column of
            zeros makes a shock transitory, and a VECM of rank r may have r such shocks.

    >>> import jcoint as jc, pandas as pd
    >>> lasting = pd.DataFrame({"permanent": [None, None], "transitory": [0, 0]})
    >>> fit = jc.VECM(2, 1).fit(jc.datasets.load("crude"))
    >>> fit.identify(Zeros(long_run=lasting)).long_run["transitory"].tolist()
    [0.0, 0.0]
    """

    impact: Matrix = None
    long_run: Matrix = None

    def __post_init__(self) -> None:
        if self.impact is None and self.long_run is None:
            raise InputError("Zeros needs impact=, long_run= or both.")
        _keep(self, **{name: as_pattern(getattr(self, name), name) for name in vars(self)})


@dataclass(frozen=True, eq=False)
class AB(Scheme):
    """Fixed values in A errors = B shocks. n series need n (3n − 1) / 2 of them.

    Args:
        a: (equation, series), with None or NaN where it is free; by default the identity.
        b: (equation, shock), likewise. By default it is diagonal: free where A's diagonal is
            fixed, as at 1, and 1 where that is free or 0. A DataFrame's columns name the shocks.

    >>> import jcoint as jc
    >>> fit = jc.VAR(2).fit(jc.datasets.load("crude"))
    >>> found = fit.identify(AB(a=[[1, 0], [None, 1]]))
    >>> found.a.shape, found.stderr.b.shape
    ((2, 2), (2, 2))
    """

    a: Matrix = None
    b: Matrix = None

    def __post_init__(self) -> None:
        if self.a is None and self.b is None:
            raise InputError("AB needs a=, b= or both.")
        _keep(self, **{name: as_pattern(getattr(self, name), name) for name in vars(self)})


@dataclass(frozen=True)
class Narrative:
    """What is known of one shock on one date, for `Signs`.

    Args:
        shock: Its name in the signs.
        date: A label of the data's rows, such as `"1979-10"`.
        sign: 1 or −1, if the shock's sign is known.
        series: The series whose surprise the shock is known to have had a part in.
        contribution: That part, in absolute value. `largest`: more than any other shock's.
            `overwhelming`: more than all of theirs together. `smallest`: less than any other's.
        until: The last date of an episode. The sign holds in each of its rows, and the
            contribution is to the surprise over all of them.

    >>> volcker = Narrative("policy", "1979-10", sign=1, series="rate", contribution="overwhelming")
    """

    shock: Hashable
    date: Hashable
    _: KW_ONLY
    sign: int | None = None
    series: Hashable = None
    contribution: str = "largest"
    until: Hashable = None

    def __post_init__(self) -> None:
        require_choice("contribution", self.contribution, CONTRIBUTIONS)
        if self.series is None and (self.sign is None or self.contribution != "largest"):
            raise InputError("Narrative needs sign=, or the series= that a contribution is to.")
        if self.sign is not None:
            _keep(self, sign=_as_sign(self.sign, "sign"))


@dataclass(frozen=True, eq=False)
class Signs(Scheme):
    """The directions in which some shocks move some series. They identify a set of models.

    Args:
        signs: For each shock's name, 1 or −1 for each series whose direction is known.
        steps: The signs hold from the shock's own row, step 0, up to this step; or give a list.
        zeros: For a shock's name, the series that it does not move on impact. For zeros in the
            long run too, a `Zeros` with a column for each shock.
        narrative: One `Narrative`, or several.

    >>> import jcoint as jc
    >>> posterior = jc.VAR(2).sample(jc.datasets.load("crude"))
    >>> glut = Signs({"glut": {"WTI": -1, "Brent": 1}}, steps=0)
    >>> posterior.identify(glut).irf(8).draws.shape
    (4000, 9, 2, 1)
    """

    signs: Mapping[Hashable, Mapping[Hashable, int]]
    steps: int | Sequence[int] = 5
    zeros: Mapping[Hashable, Iterable[Hashable]] | Zeros | Matrix = None
    narrative: Narrative | Sequence[Narrative] = ()

    def __post_init__(self) -> None:
        narrative = _as_tuple(() if self.narrative is None else self.narrative)
        if not all(isinstance(event, Narrative) for event in narrative):
            raise InputError(
                "narrative must hold statements such as Narrative('policy', '1979-10', sign=1)."
            )
        signs, zeros = _checked_signs(self.signs), _checked_zeros(self.zeros)
        named = [event.shock for event in narrative] + [*(zeros if isinstance(zeros, dict) else ())]
        for shock in named:
            if shock not in list(signs):
                raise InputError(f"There is no shock {shock!r}. The signs name {listing(signs)}.")
        for shock in signs:
            if not signs[shock] and not any(e.shock == shock and e.sign for e in narrative):
                raise InputError(f"{shock!r} needs a sign, or nothing tells it from its opposite.")
        _keep(self, signs=signs, steps=_checked_steps(self.steps), zeros=zeros, narrative=narrative)


def _checked_signs(signs: object) -> dict:
    own = list(signs.values()) if isinstance(signs, Mapping) else []
    if not isinstance(signs, Mapping) or not own or not all(isinstance(s, Mapping) for s in own):
        raise InputError(
            "signs must give each shock's name its signs, as in "
            "{'policy': {'rate': 1, 'prices': -1}}."
        )
    return {
        shock: {
            series: _as_sign(sign, f"The sign of {shock!r} on {series!r}")
            for series, sign in moves.items()
        }
        for shock, moves in signs.items()
    }


def _checked_steps(steps: object) -> int | tuple[int, ...]:
    counts = tuple(sorted({require_count("steps", step, 0) for step in _as_tuple(steps)}))
    if not counts:
        raise InputError("steps must be the last step at which the signs hold, or a list of steps.")
    return counts if is_list_like(steps) else counts[0]


def _checked_zeros(zeros: Mapping | Zeros | Matrix) -> dict | Zeros | None:
    if isinstance(zeros, Mapping):
        if any(isinstance(own, Mapping) and any(own.values()) for own in zeros.values()):
            raise InputError("Beside signs, an effect can be fixed at zero only.")
        return {shock: _as_tuple(series) for shock, series in zeros.items()}
    return zeros if zeros is None or isinstance(zeros, Zeros) else Zeros(zeros)


@dataclass(frozen=True, eq=False)
class Instrument(Scheme):
    """One shock, from an outside series that is correlated with it and with no other.

    Args:
        instrument: A Series, matched by date, which may cover only some rows: NaN is unknown, and
            0 is a known value. Without dates, it has a value for each row, the oldest first.
        series: The series that the shock raises on impact, and is named after.

    >>> import jcoint as jc, numpy as np
    >>> fit = jc.VAR(2).fit(jc.datasets.load("crude"))
    >>> noisy = fit.residuals["WTI"]["2000":] + np.random.default_rng(0).normal(size=241)
    >>> fit.identify(Instrument(noisy, "WTI")).first_stage.rows
    241
    """

    instrument: Data
    series: Hashable

    def __post_init__(self) -> None:
        if isinstance(self.instrument, str):
            raise InputError(
                f"instrument must hold the instrument's values, not {self.instrument!r}. The "
                "series' name comes second, as in Instrument(surprises, 'rate')."
            )
        _keep(self, instrument=as_sparse_series(self.instrument, "instrument"))
