"""What the Bayesian posterior of every model offers."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jcoint.bayes.chains import GIVEN, PRIOR, Chains, DrawSource, ParameterDraws
from jcoint.bayes.diagnostics import Diagnostics
from jcoint.bayes.inference_data import to_inference_data
from jcoint.bayes.predictive_check import predictive_check
from jcoint.bayes.priors import Prior
from jcoint.data.table import Data
from jcoint.errors import InputError, require_count, require_room
from jcoint.models.arviz_groups import arviz_groups
from jcoint.models.capabilities import family_of
from jcoint.models.contracts import Checkable, Generative, Sampler
from jcoint.models.origin import ForecastRequest
from jcoint.models.result import Result, SamplerType
from jcoint.models.sampled import SampledModel, labels_of_draws
from jcoint.plots.posterior import posterior_chart
from jcoint.results.forecast import Forecast
from jcoint.results.forecast_warnings import warn_if_dominated, warn_if_far_from
from jcoint.results.labels import Labels, Named
from jcoint.results.summary import Summary
from jcoint.results.uncertainty import Sampled
from jcoint.runtime.kernels import read_only, take

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_HISTOGRAMS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result[SamplerType]):
    """Draws from a model's posterior, as `model.sample(data)` returns them.

    That of a VAR or VECM also has `irf`, `fevd`, `identify` and `smooth`, and averaged over ranks
    it has `rank_probabilities` and `given_rank`. That of a PCI model has `states`. Each has a
    `plot` of its own.

    Attributes:
        model: The model, with its lags chosen.
        draws: Arrays (chain, draw, ...) under the names of the fit's attributes, and of the
            prior's hyperparameters that were inferred.

    >>> import jcoint as jc
    >>> posterior = jc.VAR(2).sample(jc.datasets.load("crude"))
    >>> posterior.forecast(6).draws.shape
    (4000, 6, 2)
    """

    _draw_source: DrawSource

    _contract = Sampler

    @cached_property
    def _sampled(self) -> SampledModel:
        return SampledModel(self.model, self._table, self._draw_source)

    @property
    def _draws(self) -> ParameterDraws:
        """The draws of the parameters. A mixture takes those of one of its components."""
        return cast(ParameterDraws, self._draw_source)

    @property
    def draws(self) -> Named:
        return self._draws.draws

    @cached_property
    def _labels(self) -> Labels:
        return labels_of_draws(self._family.draw_labels(self._table), self.draws)

    def _notes(self) -> list[str]:
        return []

    def _require_whole(self) -> None:
        super()._require_whole()
        self._labels.require_shapes(self.draws, self._draws.size)

    def _require_own(self, what: str) -> None:
        """Raise if the draws came from `posterior_from`, since `what` has to sample again."""
        if self._draws.kind == GIVEN:
            raise InputError(
                f"{what} samples again, and the prior behind the draws of posterior_from is not "
                "known. Use model.sample."
            )

    def _affordable(self, draws: int) -> int:
        """Check that this many simulated copies of the data are within the limit on size."""
        require_room(require_count("draws", draws, 2), self._table.values.size)
        return int(draws)

    @property
    def prior(self) -> Prior | None:
        """The prior that was used, also where it was the default. None for `posterior_from`."""
        if self._draws.kind == GIVEN or not isinstance(self._family, Generative):
            return None
        return self._family.prior

    @property
    def diagnostics(self) -> Diagnostics:
        """The chains' `max_rhat`, `min_ess` (effective sample size) and `divergences`.

        `Auto` and the `Flexible` prior run no Markov chains: their draws are independent ones from
        an approximation. For them these are 1, the number of draws and 0 by definition, and say
        nothing of how good the approximation is.
        """
        return self._draw_source.diagnostics

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ, with named dimensions, and what its checks and comparisons need.

        `log_likelihood["y"]` scores each complete row that follows a complete row, whatever the
        lags, so `arviz.compare` takes any models of the same table. It refuses to compare a PCI
        model, whose density is of the target alone, with the others.

        `observed_data` has each series and its changes, and `posterior_predictive` has about 200
        replicates of them. A prior's draws have `prior_predictive` instead, and no log-likelihood.
        """
        return to_inference_data(arviz_groups(self._family, self._table, self._draws, self._labels))

    def summary(self) -> Summary:
        """Tabulate each parameter's median and 90% interval, with any convergence checks."""
        source = self._draws
        pooled = source.pooled
        limits = {
            n: np.quantile(pooled[n], [0.5, 0.05, 0.95], axis=0) for n in self._labels.captions
        }
        columns = {title: take(limits, i) for i, title in enumerate(("median", "5%", "95%"))}
        facts = {"data": self._table.calendar.period, "draws": "{} × {:,}".format(*source.size)}
        if source.kind == PRIOR:
            return Summary(f"Prior of {self.model}", facts, self._labels.table(columns), (), 300)
        if isinstance(source, Chains):
            checks = source.diagnostics
            facts["worst R-hat"] = f"{checks.max_rhat:.3f}"
            facts["least effective size"] = f"{checks.min_ess:,.0f}"
            columns |= source.convergence
        else:
            facts["draws"] = f"{source.total:,}, independent"
        table = self._labels.table(columns)
        return Summary(f"Posterior of {self.model}", facts, table, self._notes(), max_rows=300)

    def forecast(
        self,
        steps: int,
        history: Data | None = None,
        *,
        exog: Data | None = None,
        restricted_exog: Data | None = None,
        factors: Data | None = None,
        given: object = None,
    ) -> Forecast:
        """Forecast the next rows from the posterior predictive distribution.

        Each draw gives one joint path, so the forecast allows for the uncertainty of both the
        parameters and the shocks. The arguments are those of a fit's `forecast`. The paths are
        determined by the posterior's seed.
        """
        future = {"exog": exog, "restricted_exog": restricted_exog, "factors": factors}
        request = ForecastRequest(steps, history, future, given)
        with self._named_in_warnings():
            origin = self._origin(request, self._draw_source.total)
            if origin.conditions is not None:
                unconditional = origin._replace(conditions=None)
                warn_if_far_from(
                    lambda: Sampled(self._sampled.paths(unconditional)),
                    origin.conditions,
                    self._table.to_frame(),
                )
            paths = Sampled(read_only(self._sampled.paths(origin)))
            forecast = self._labelled_forecast(paths, origin.table)
            if self._draw_source.kind != PRIOR:
                warn_if_dominated(paths, harmless=self._family.jump_std(self._table))
            return forecast

    def replicate(self, draws: int = 500) -> np.ndarray:
        """Simulate replicated data sets (draw, time, n) that start from the observed first rows.

        Each comes from its own draw of the parameters. For PCI the factors keep their observed
        values.
        """
        family = family_of(self.model, Checkable, "replicate")
        return family.replicate(self._table, self._draws, self._affordable(draws))

    def check(self, draws: int = 500) -> Summary:
        """Run a posterior predictive check, which compares statistics of the data and replicates.

        The statistics are of the one-step errors or, for PCI, of the spread's changes. The result's
        `to_frame()` gives the table, with p-values.
        """
        family = family_of(self.model, Checkable, "check")
        table = self._table
        observed, replicated = family.check_values(table, self._draws, self._affordable(draws))
        names = family.data_rules.forecast_columns(table)
        return predictive_check(observed, replicated, names, family.remedies(table))

    def plot(self) -> "Figure":
        """Plot histograms of the first parameters. Most families have their own plot instead."""
        names = list(self._labels.captions)
        values = self._labels.flatten(self._draws.pooled, names).T[:_MAX_HISTOGRAMS]
        histograms = dict(zip(self._labels.entries(names), values, strict=False))
        return posterior_chart(None, None, histograms)


def posterior_of(sampled: SampledModel, member: str | None = None) -> Posterior:
    """Give users a sampled model as its family's kind of posterior."""
    posterior_type = sampled.family.posterior_type or Posterior
    return posterior_type(sampled.model, sampled.table, sampled.source, _member=member)


def sampled_model_of(posterior: Posterior) -> SampledModel:
    """Undo `posterior_of`, where a user's posterior goes into a file or a report."""
    return posterior._sampled  # noqa: SLF001, the inverse of the function above
