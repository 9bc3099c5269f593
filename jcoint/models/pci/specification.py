"""What a partial cointegration model is: its options, and the checks of those."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from jcoint.bayes.own_distributions import is_distribution, require_range
from jcoint.bayes.pci.prior import PCIPrior
from jcoint.bayes.priors import require_prior
from jcoint.errors import (
    InputError,
    require_choice,
    require_errors,
    require_nonnegative,
)
from jcoint.models.model import Model

if TYPE_CHECKING:
    from jcoint.models.pci.fit import PCIFit  # noqa: F401

# Which of ρ, σ_M and σ_R each kind of spread estimates.
ESTIMATED = {
    "par": (True, True, True),
    "ar1": (True, True, False),
    "random_walk": (False, False, True),
}


@dataclass(frozen=True, repr=False)
class PCI(Model["PCIFit"]):
    """Partial cointegration: target = βᵀ factors + M + R, with M an AR(1) and R a random walk.

    Args:
        target: The target's column, by default the first. The other columns are the factors.
        spread: `par` for both parts, or `ar1` or `random_walk` for one.
        penalty: λ in a penalty λ σ_R² on the log-likelihood, which favours mean reversion. It
            depends on the target's units.
        rho_range: The limits of M's coefficient ρ. Some global optima lie near −1; `(0, 1)`
            rules those out.
        method: `joint` is the published likelihood, and gives the numbers of R's partialCI.
            `two_step` first takes β from a regression of the levels. `exact` is the Kalman
            filter's likelihood, which `sample` always uses. "auto" is `joint`, or `exact` if the
            data has gaps.
        prior: For `sample`: a `jcoint.bayes.PCIPrior`.
        errors: `normal`, or `student_t` with `nu` degrees of freedom, which discounts outliers.
            Both σ are then scales, as in R, and the first of two steps is a Huber regression.

    >>> import jcoint as jc
    >>> fit = jc.PCI("DAX").fit(jc.datasets.load("eu_stocks")[["SMI", "DAX"]])
    >>> fit.beta.round(2).to_dict()
    {'SMI': 0.61}
    """

    target: Hashable = None
    _: KW_ONLY
    spread: str = "par"
    penalty: float = 0.0
    rho_range: tuple[float, float] = (-1, 1)
    method: str = "auto"
    prior: PCIPrior | None = None
    errors: str = "normal"
    nu: float = 5

    def __post_init__(self) -> None:
        require_choice("spread", self.spread, ESTIMATED)
        require_choice("method", self.method, ("auto", "joint", "two_step", "exact"))
        require_nonnegative("penalty", self.penalty)
        require_errors(self.errors, self.nu)
        require_prior(self.prior, "PCI model", PCIPrior)
        if self.method == "exact" and self.errors == "student_t":
            raise InputError("method='exact' is the Kalman filter's, which needs normal errors.")
        if not isinstance(self.target, Hashable):
            raise InputError(
                f"target must be one column's name, not a {type(self.target).__name__}."
            )
        try:
            low, high = map(float, self.rho_range)
        except (TypeError, ValueError):
            low = high = np.nan
        if not (low >= -1 and high <= 1 and high - low >= 1e-5):
            raise InputError(
                f"rho_range must be (low, high) with -1 <= low < high <= 1, not {self.rho_range!r}."
            )
        object.__setattr__(self, "rho_range", (low, high))
        if self.prior and is_distribution(self.prior.rho):
            require_range("Within rho_range, rho", self.prior.rho, low, high)
