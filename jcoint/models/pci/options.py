"""The options of partial cointegration, and their checks. `model.py` explains them."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from jcoint.bayes.own_distributions import is_distribution, require_range
from jcoint.bayes.pci.prior import PCIPrior
from jcoint.bayes.priors import require_prior
from jcoint.errors import (
    InputError,
    require_choice,
    require_concrete,
    require_errors,
    require_nonnegative,
)
from jcoint.models.model import FitType, Model

# Which of ρ, σ_M and σ_R each kind of spread estimates.
ESTIMATED = {
    "par": (True, True, True),
    "ar1": (True, True, False),
    "random_walk": (False, False, True),
}


@dataclass(frozen=True, repr=False)
class PCIOptions(Model[FitType]):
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
        require_concrete("rho_range", self.rho_range)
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
