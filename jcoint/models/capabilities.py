"""Finds a model's family for a public method, or says which method to use instead.

`contracts.py` defines families and contracts. A *verb* is the name of the public method or function
that was called, such as "sample", and appears in the error messages.
"""

from typing import Any, TypeVar

from jcoint.data.exogenous import ARGUMENTS
from jcoint.data.table import Data, Table
from jcoint.errors import InputError, require_concrete
from jcoint.models.contracts import (
    Checkable,
    Estimator,
    Family,
    Generative,
    Latent,
    OrderSelection,
    Sampler,
    Specification,
    Trackable,
)

Contract = TypeVar("Contract", bound=Family)

_REFUSALS: dict[type, str] = {
    Estimator: "{name} is Bayesian, and has no fit. Use sample, or sample_batch.",
    Sampler: "A {name} has no Bayesian form. Use fit.",
    Generative: "{model} has only its own sampler, and so no NUTS, numpyro_model, sample_prior or "
    "posterior_from. Use a VAR or VECM with another prior.",
    Checkable: "A {name} cannot replicate its data, and so has no {verb}. Use backtest.",
    Latent: "{verb} is for PCI and other models with hidden states. A {name} has none.",
    Trackable: "A {name} has no tracker. Give the new rows to states instead.",
}


def _family_type(model: object, contract: type[Family]) -> type[Family]:
    if not isinstance(model, Specification):
        raise InputError(f"model must be a model such as VAR(2), not {type(model).__name__}.")
    if not hasattr(model, "_family"):
        raise InputError(f"{type(model).__name__} names no family. Set _family in its class.")
    return model._family_for(contract)  # noqa: SLF001, it is private so that users do not see it


def supports(model: object, contract: type[Family]) -> bool:
    return issubclass(_family_type(model, contract), contract)


def family_of(model: Any, contract: type[Contract], verb: str = "") -> Contract:
    """Give the model's family, or raise if it lacks the contract that this verb needs."""
    family_type = _family_type(model, contract)
    if not issubclass(family_type, contract):
        # The most basic contract that is missing has the most useful advice.
        missing = (c for c in reversed(contract.__mro__) if not issubclass(family_type, c))
        refusal = next(_REFUSALS[c] for c in missing if c in _REFUSALS)
        raise InputError(refusal.format(model=model, name=type(model).__name__, verb=verb))
    return family_type(model)


def open_orders(family: Family) -> list[str]:
    """Name the orders, such as the lags, that are still "auto"."""
    return family.open_orders if isinstance(family, OrderSelection) else []


def require_orders(family: Family, verb: str) -> None:
    if names := open_orders(family):
        raise InputError(
            f"{verb} needs a number for {names[0]}, not 'auto'. Give one, or take "
            "model.fit(data).model, in which both are chosen."
        )


def require_regressors(family: Family, exog: object, restricted_exog: object) -> None:
    for argument, given in zip(ARGUMENTS, (exog, restricted_exog), strict=True):
        if given is not None and argument not in family.data_rules.regressors:
            raise InputError(f"The {type(family.model).__name__} model takes no {argument}=.")
        require_concrete(f"{argument}=", given)


def table_for(
    family: Family, data: Data, exog: Data | None = None, restricted_exog: Data | None = None
) -> Table:
    """Read a user's data by the family's rules."""
    require_regressors(family, exog, restricted_exog)
    return family.data_rules.read(data, exog, restricted_exog)
