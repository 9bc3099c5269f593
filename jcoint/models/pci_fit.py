"""A fitted partial cointegration model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jcoint.core.pci import filtered_transient
from jcoint.data.panel import Block
from jcoint.data.table import Data
from jcoint.models.fit import Fit
from jcoint.plots.fits import states_chart
from jcoint.results.summary import Summary
from jcoint.runtime.kernels import run_batch, take

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PCIFit(Fit):
    """A PCI model fitted by maximum likelihood, as `PCI(...).fit(data)` returns it.

    >>> import jcoint as jc
    >>> fit = jc.PCI().fit(jc.datasets.load("crude"))
    >>> fit.beta.round(2).to_dict(), round(fit.rho, 2)
    ({'WTI': 0.97}, 0.94)
    """

    @property
    def beta(self) -> pd.Series:
        """The weight of each factor."""
        return self._value("beta")

    @property
    def rho(self) -> float:
        """The AR(1) coefficient of the mean-reverting part."""
        return self._value("rho")

    @property
    def sigma_m(self) -> float:
        """The deviation of the mean-reverting part's shocks."""
        return self._value("sigma_m")

    @property
    def sigma_r(self) -> float:
        """The deviation of the random walk's shocks."""
        return self._value("sigma_r")

    @property
    def pvmr(self) -> float:
        """The share of the variance of the spread's changes that comes from mean reversion."""
        return self._value("pvmr")

    @property
    def intercept(self) -> float:
        """The spread's first level."""
        return self._value("intercept")

    def states(self, data: Data | None = None) -> pd.DataFrame:
        """The spread split into its two parts, each row from the rows up to it only.

        Args:
            data: Other rows of the same series. By default, the fitted ones.

        Returns:
            The columns `target`, `fitted` (the factors times β), `spread`, `mean_reverting`,
            `random_walk`, and those two parts' shocks `shock_m` and `shock_r`.
        """
        table = self._history(data)
        block = Block.of(table)
        transient = run_batch(
            filtered_transient,
            take(self.params, None),
            block.values,
            block.mask,
            method=self.model.method,
        )[0, : len(table)]
        target, fitted = table.values[:, 0], table.values[:, 1:] @ self.params.beta
        walk = target - fitted - transient
        columns = {
            "target": target,
            "fitted": fitted,
            "spread": target - fitted,
            "mean_reverting": transient,
            "random_walk": walk,
            "shock_m": transient - self.rho * np.append(0, transient[:-1]),
            "shock_r": np.diff(walk, prepend=walk[0]),
        }
        return pd.DataFrame(columns, table.calendar.index)

    def summary(self) -> Summary:
        """The estimates with their standard errors."""
        values = self.model._values(self._estimate)
        table = self._labels.table({"estimate": values, "stderr": self._stderr})
        facts = {
            "target": self._table.columns[0],
            "data": self._period,
            "rows": self.nobs,
            "log-likelihood": f"{self.loglik:.2f}",
        }
        return Summary(str(self.model), facts, table, self.model._boundaries(self.params))

    def plot(self) -> "Figure":
        """The spread and its random walk, and the mean-reverting part within ±2 deviations."""
        return states_chart(self.states(), self._table.columns[0])
