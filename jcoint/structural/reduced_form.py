"""All that a scheme may know of a fit or a posterior."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from jax import Array

from jcoint.core.autoregression import forecast as kernels
from jcoint.core.autoregression.design import Form, Sample
from jcoint.core.autoregression.forecast import Params
from jcoint.core.autoregression.vecm import VECMParams, vecm_to_var
from jcoint.core.structural.long_run import long_run_effects
from jcoint.data.table import Table
from jcoint.errors import InputError
from jcoint.results.forecast import Forecast
from jcoint.runtime.kernels import pad, run, run_batch, take

_VALUES_AT_ONCE = 2**22  # of the errors, to bound the memory
_NEAR_UNIT_ROOT = 8  # over the rows: a unit root's estimate seldom falls shorter
_ROUNDING = 1e-6  # in a VECM's unit roots


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedForm:
    """Its members are a fit's one estimate, that fit's bootstrap draws, or a posterior's draws."""

    title: str
    kind: str  # "fit", "bootstrap" or "posterior"
    form: Form
    params: Params  # (member, ...)
    table: Table
    sample: Sample
    nobs: int
    roots_of: Callable[[np.ndarray], np.ndarray]  # each member's largest
    forecaster: Callable[[np.ndarray], Callable[..., Forecast]]  # of some members
    # From a number of draws, a seed and a purpose: bands of "effects", bands of what is worked out
    # from the "rows", or a "test", which needs no allowance for the shocks' unknown size.
    resample: Callable[[int, int, str], Params] | None = None
    filled: Callable[[np.ndarray], np.ndarray] | None = None  # if members fill gaps differently
    mixed_ranks: bool = False
    unusual: str = ""  # what keeps Σ from being the errors' plain covariance
    no_rows: str = ""  # why the members do not describe the single rows
    notes: tuple[str, ...] = ()  # on the bands

    def __len__(self) -> int:
        return len(self.params.sigma)

    @property
    def series(self) -> pd.Index:
        return self.table.columns

    @property
    def sigma(self) -> np.ndarray:
        return np.asarray(self.params.sigma)

    @cached_property
    def scale(self) -> np.ndarray:
        """The usual deviation of each series' error."""
        return np.sqrt(np.median(np.diagonal(self.sigma, axis1=1, axis2=2), axis=0))

    @cached_property
    def typical(self) -> int:
        """The member whose Σ is nearest to the median."""
        sizeless = self.sigma / self.scale / self.scale[:, None]
        return int(np.abs(sizeless - np.median(sizeless, axis=0)).sum(axis=(1, 2)).argmin())

    def turns(self, members: np.ndarray, impact: np.ndarray) -> np.ndarray:
        """L⁻¹ impact, for each member's Cholesky factor L. It is the same in any units."""
        scale = self.scale[:, None]
        return np.linalg.solve(np.linalg.cholesky(self.sigma[members]) / scale, impact / scale)

    def with_ranks(self, ranks: np.ndarray) -> "ReducedForm":
        """For a VECM whose α is all of Π. Members of a lower rank get columns of zeros."""
        params, scale, most = cast(VECMParams, self.params), self.scale[:, None], int(ranks.max())
        pi = np.asarray(params.alpha) / scale
        left = np.linalg.svd(pi[..., : len(scale)] * scale.T)[0][..., :most]
        left *= np.arange(most) < ranks[:, None, None]
        factors: dict = {"alpha": left * scale, "beta": pi.mT @ left}
        form, mixed = self.form._replace(rank=most), bool(ranks.min() < most)
        return replace(self, params=replace(params, **factors), form=form, mixed_ranks=mixed)

    def with_bootstrap(self, params: Params) -> "ReducedForm":
        return replace(self, kind="bootstrap", params=params)

    # The long run.

    @cached_property
    def largest_roots(self) -> np.ndarray:
        """A VAR's for each member, apart from any differences; a VECM's for the typical one."""
        if isinstance(self.params, VECMParams):
            levels = run(vecm_to_var, take(self.params, self.typical))
            return self.roots_of(np.asarray(levels.coefs)[None])
        return self.roots_of(np.asarray(self.params.coefs))

    @property
    def settles(self) -> np.ndarray:
        """Which members have a long run. A VECM's is taken to be that of Granger's formula."""
        is_var = self.form.rank is None
        return self.largest_roots < 1 - 1e-10 if is_var else np.ones(len(self), bool)

    def require_long_run(self) -> None:
        if self.form.differences > 1:
            raise InputError(
                "With differences above 1 the levels have a second unit root, so a shock has no "
                "long-run effect. Give the model the changes, with differences=1."
            )
        if self.settles.mean() < 0.5:
            raise InputError(
                f"The long run does not exist: with a root of {np.median(self.largest_roots):.4f}, "
                "the VAR has a unit root or explodes, and a shock's effects never settle. Use "
                "differences=1, or a VECM."
            )

    @property
    def long_run_doubt(self) -> str:
        root, is_var = np.median(self.largest_roots), self.form.rank is None
        if is_var and root > 1 - _NEAR_UNIT_ROOT / self.nobs:
            return (
                f"The largest root is {root:.3f}, which may be a unit root. The long run then does "
                "not exist, and what rests on it means nothing. Try differences=1, or a VECM."
            )
        return (
            f"With a root of {root:.3f} the VECM explodes, so its responses never reach their "
            "long run. Try logarithms, or a lower rank."
        ) * bool(root > 1 + _ROUNDING)

    @cached_property
    def long_run(self) -> np.ndarray:
        """(member, series, error)."""
        return run_batch(long_run_effects, self.params)

    # The rows.

    @property
    def rows(self) -> slice:
        """Those of the table that the model explains."""
        return slice(len(self.table) - self.nobs, len(self.table))

    @property
    def dates(self) -> pd.Index:
        return self.table.calendar.index[self.rows]

    @property
    def complete(self) -> np.ndarray:
        """Which explained rows have no gap."""
        gaps = self.table.gaps
        unknown = np.zeros(self.table.values.shape) if gaps is None else gaps.guess_variance
        return np.sum(unknown[self.rows], axis=1) == 0

    def require_rows(self, what: str) -> None:
        if self.no_rows:
            raise InputError(f"{what} is not available here. {self.no_rows}")

    def in_parts(self, count: int) -> Iterator[slice]:
        """Of so many members, few enough for their errors to fit in memory."""
        size = 4 ** int(np.log(max(_VALUES_AT_ONCE / self.sample.y.size, 1)) / np.log(4))
        return (slice(first, first + size) for first in range(0, count, size))

    def observed(self, members: np.ndarray) -> np.ndarray:
        """(member, explained row, series), with gaps as each member fills them."""
        values = self.sample.y[None] if self.filled is None else self.filled(members)
        return np.asarray(values)[:, self.rows]

    def errors(self, members: np.ndarray) -> np.ndarray:
        """(member, explained row, series)."""
        members, inverse = np.unique(members, return_inverse=True)
        params, span = take(self.params, members), self.form.span
        if self.filled is None:
            errors = run_batch(kernels.residuals, params, shared=(self.sample,), form=self.form)
        else:
            values = pad(self.filled(members), len(self.sample.y), axis=1)
            errors = run_batch(_errors_in, params, values, shared=(self.sample,), form=self.form)
        return errors[inverse, self.rows.start - span : self.rows.stop - span]


def _errors_in(params: Params, values: Array, sample: Sample, *, form: Form) -> Array:
    return kernels.residuals(params, sample._replace(y=values), form=form)
