"""What the engine of a VAR has of its own."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from jcoint.bayes.autoregression.flexible.prior import Flexible
from jcoint.bayes.autoregression.priors import Minnesota
from jcoint.bayes.chains import Draws
from jcoint.core.autoregression.design import Form
from jcoint.core.autoregression.var import VARParams
from jcoint.core.estimate import Estimate, fields_of, params_from
from jcoint.data.table import Table
from jcoint.models.autoregression.engine import AutoregressionEngine
from jcoint.models.autoregression.flexible.inference import FlexibleInference
from jcoint.models.autoregression.specification import VAR
from jcoint.models.autoregression.var_fit import VARFit
from jcoint.models.engine import Inference, engine_of
from jcoint.results.labels import Labels
from jcoint.stats.autoregression.dynamics import root_moduli

_DIMS = {
    "coefs": ("lag", "equation", "variable"),
    "term_coefs": ("equation", "term"),
    "sigma": ("equation", "variable"),
    "sigma_adjusted": ("equation", "variable"),
}
_CAPTIONS = {
    "coefs": ("{equation}", "{variable} (t−{lag})"),
    "term_coefs": ("{equation}", "{term}"),
}


@engine_of.register(VAR)
class VAREngine(AutoregressionEngine[VARParams]):
    model: VAR
    regressor_arguments = ("exog",)
    default_prior = Minnesota()

    @cached_property
    def form(self) -> Form:
        return Form(int(self.model.lags), None, self.model.differences)

    def lag_table(self, table: Table) -> Table:
        differences = self.model.differences
        later = table.rows(slice(differences, None))
        return replace(later, values=np.diff(table.values, differences, axis=0))

    def for_sampling(self, table: Table) -> Self:
        return self if isinstance(self.model.prior, Flexible) else super().for_sampling(table)

    def inference(self, table: Table) -> Inference:
        if isinstance(self.model.prior, Flexible):
            return FlexibleInference(self, table)
        return super().inference(table)

    def as_fit(self, table: Table, estimate: Estimate[VARParams]) -> VARFit:
        return VARFit(self.model, table, estimate)

    def labels(self, table: Table) -> Labels:
        return Labels(_DIMS, self.coords(table) | {"lag": range(1, self.form.lags + 1)}, _CAPTIONS)

    def values(self, estimate: Estimate[VARParams]) -> dict[str, np.ndarray]:
        return fields_of(estimate.params) | {"sigma_adjusted": estimate.details["sigma_adjusted"]}

    def params_of(self, draws: Draws) -> VARParams:
        return params_from(VARParams, draws)

    def predictive(self, estimate: Estimate[VARParams]) -> VARParams:
        return replace(estimate.params, sigma=estimate.details["sigma_adjusted"])

    def roots(self, params: VARParams) -> np.ndarray:
        return root_moduli(params.coefs)
