"""The posterior of a VAR or VECM."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jcoint.bayes.autoregression.missing import find_unknowns
from jcoint.bayes.autoregression.prior_draws import sample_regression_prior
from jcoint.bayes.autoregression.prior_rows import log_rank_weights_of, prior_rows
from jcoint.bayes.autoregression.sampler import Kind, Problem, sample_regression
from jcoint.bayes.autoregression.scenario import Outlook, Scales, scales_in_scenario
from jcoint.bayes.autoregression.volatility import persistence, simulate_paths
from jcoint.core.autoregression import forecast as kernels
from jcoint.data.panels.block import Block
from jcoint.data.table import Table
from jcoint.errors import InputError, require_count, require_room, require_within
from jcoint.models.autoregression.responses import level_responses, responses_title, variance_shares
from jcoint.models.posterior import FORECASTS, REPLICATES, SCENARIOS, Posterior
from jcoint.plots.posterior import posterior_chart
from jcoint.results.labels import Labels
from jcoint.results.responses import ImpulseResponses, VarianceDecomposition
from jcoint.results.smoothed import Smoothed
from jcoint.results.uncertainty import shock_scales
from jcoint.runtime.kernels import bucket, pad, read_only, run_batch, take
from jcoint.stats.autoregression.rank_doubts import unsteady_rank_doubts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RANKS_SHOWN = 6  # at least, and up to one past the highest that was drawn


def _cells(table: Table) -> tuple[np.ndarray, ...]:
    """The rows and series of the values that are not known."""
    return np.nonzero(table.gaps.guess_variance > 0 if table.gaps else table.values[:0])


def _sample_of(model: Any, table: Table) -> Any:
    return take(Block.of(table).sample(model._terms), 0)


def _problem(model: Any, table: Table) -> tuple[Problem, Kind]:
    any_rank = getattr(model, "rank", None) == "auto"
    form = model._form._replace(rank=len(table.columns)) if any_rank else model._form
    sample, unknowns, cells = _sample_of(model, table), None, None
    prior = prior_rows(model._prior, table, sample, model._terms, form, any_rank=any_rank)
    if count := len(_cells(table)[0]):
        values, unknowns = find_unknowns(table, form.span)
        sample = sample._replace(y=pad(values, len(sample.y)))
        cells = tuple(pad(index, bucket(count, 8)) for index in _cells(table))
    kind = Kind(form, any_rank, model._nu, model.volatility == "stochastic")
    return Problem(sample, prior, unknowns, cells), kind


@dataclass(frozen=True, eq=False, repr=False)
class AutoregressionPosterior(Posterior):
    """The posterior of a VAR or VECM. With gaps, `draws["missing"]` holds their values."""

    @staticmethod
    def _draw(
        model: Any, table: Table, rng: np.random.Generator, chains: int | None, draws: int
    ) -> dict[str, np.ndarray]:
        n, by_row = len(table.columns), len(table) * (model.volatility == "stochastic")
        each = n * (n * (model._lags + 2) + model._terms.count) + by_row + len(_cells(table)[0])
        require_room(chains or 1, max(draws, 100), each)
        require_within("regressors in an equation", n * model._lags, "Use fewer lags or series.")
        problem, kind = _problem(model, table)
        if chains is None:
            if not problem.prior.error_root.any():
                raise InputError("A flat prior is no distribution, so it has nothing to draw.")
            return sample_regression_prior(problem, kind, rng, draws)
        # Hidden values and relations hold back what is drawn with them, so they get more sweeps.
        unknown = np.bincount(_cells(table)[1], minlength=1).max() / len(table)
        slow = unknown > 0.2 or (kind.form.rank and len(table.columns) <= 10)
        thin = 4 if slow else 2 if kind.stochastic or kind.any_rank else 1
        values = sample_regression(problem, kind, rng, chains, draws, thin)
        if "missing" in values:
            values["missing"] = values["missing"][..., : len(_cells(table)[0])].copy()
        return values

    @staticmethod
    def _numpyro_model(model: Any, table: Table) -> Callable[[], None]:
        from jcoint.bayes.autoregression.numpyro_model import regression_model

        return regression_model(*_problem(model, table), len(_cells(table)[0]))

    @cached_property
    def _labels(self) -> Labels:
        labels, table = Posterior._labels.func(self), self._table  # type: ignore[attr-defined]
        gaps = [
            f"{table.columns[series]} at {table.calendar.label(row)}"
            for row, series in zip(*_cells(table), strict=True)
        ]
        coords = {"row": table.calendar.index[self.model._lags :], "gap": gaps}
        pi = {"pi": ("Δ{equation}", "{level} (t−1)")} if "rank" in self.draws else {}
        return Labels(
            labels.dims | {"volatility": ("row",), "missing": ("gap",)},
            labels.coords | coords,
            pi | labels.captions,
        )

    def _data_doubts(self) -> list[str]:
        model, table = self.model, self._table
        if "rank" not in self.draws or model.volatility == "stochastic":
            return []
        rank = int(self.rank_probabilities.idxmax())
        table = table.rows(table.gaps.longest_complete()) if table.gaps else table
        return unsteady_rank_doubts(
            table, model._lags, model.deterministic, model._terms, rank, heavy_tails=bool(model._nu)
        )

    def _notes(self) -> list[str]:
        if "rank" not in self.draws:
            return []
        shown = self._rank_table.iloc[: max(int(self.draws["rank"].max()) + 2, _RANKS_SHOWN)]
        return [
            "Probabilities of the ranks: "
            + ", ".join(f"{r}: {p:.1%}" for r, p in shown["data"].items()),
            "Their prior probabilities:  "
            + ", ".join(f"{r}: {100 * p:.3g}%" for r, p in shown["prior"].items()),
            "Where the data say little, the prior odds decide. Set them with "
            "CointegrationSpace(rank_weights=).",
        ]

    @property
    def _rank_table(self) -> pd.DataFrame:
        """Each rank's probability given the `data`, and under the `prior`."""
        logs = log_rank_weights_of(self.prior, len(self._table.columns))
        odds = np.exp(logs - logs.max())
        return pd.DataFrame({"data": self.rank_probabilities, "prior": odds / odds.sum()})

    @property
    def rank_probabilities(self) -> pd.Series:
        """For a VECM, the probability of each rank from 0 to n: the share of draws that have it.

        They depend on the prior odds of the ranks, which `summary()` and `plot()` show beside them.
        """
        if not hasattr(self.model, "rank"):
            raise InputError("A VAR has no rank. Sample a VECM with rank='auto'.")
        ranks = pd.RangeIndex(len(self._table.columns) + 1, name="rank")
        drawn = np.ravel(self.draws.get("rank", self.model.rank))
        shares = np.bincount(drawn, minlength=len(ranks)) / len(drawn)
        return pd.Series(shares, ranks, name="probability")

    def given_rank(self, rank: int) -> "AutoregressionPosterior":
        """The posterior of the same model with this rank, which has α and β. It samples again."""
        if require_count("rank", rank, 0) not in self.rank_probabilities.index:
            raise InputError(f"rank is {rank}, but cannot exceed the number of series.")
        model, (chains, draws) = replace(self.model, rank=rank), self._size
        if self._from_prior:
            return self._sample(model, self._table, self._seed, None, draws)
        return self._sample(model, self._table, self._seed, chains, draws)._reviewed()

    def _filled(self, draws: dict[str, np.ndarray], rows: slice) -> np.ndarray:
        """(draw, rows, n): the data with each draw's own missing values."""
        start, stop, _ = rows.indices(len(self._table))
        values = np.repeat(self._table.values[None, rows], len(draws["sigma"]), axis=0)
        if "missing" in draws:
            row, series = _cells(self._table)
            inside = (row >= start) & (row < stop)
            values[:, row[inside] - start, series[inside]] = draws["missing"][:, inside]
        return values

    def _future_scales(self, table: Table, steps: int, rng: np.random.Generator) -> Scales:
        draws = self._pooled
        for_tails, for_volatility = rng.spawn(2)
        tails = shock_scales(for_tails, (steps, len(draws["sigma"])), self.model._nu).T
        if "volatility" not in draws:
            return Scales(tails, None)
        if table.values is not self._table.values:
            raise InputError(
                "history= cannot tell a posterior today's volatility. Sample again on the new data."
            )
        half_life, step = (
            np.broadcast_to(draws.get(name, getattr(self.prior, name)), len(tails))
            for name in ("volatility_half_life", "volatility_step")
        )
        level, today = 2 * np.log(draws["volatility_level"]), 2 * np.log(draws["volatility"][:, -1])
        path = simulate_paths(for_volatility, half_life, step, today - level, steps)
        start = today.mean() - level, np.full_like(level, today.std())
        return Scales(tails, Outlook(path, level, persistence(half_life), step, *start))

    def _recent(self, table: Table, params: Any, rng: np.random.Generator) -> np.ndarray:
        """(draw, p, n), the rows that a forecast starts from."""
        model, count = self.model, len(params.sigma)
        if table.values is self._table.values:
            return self._filled(self._pooled, slice(-model._lags, None))
        if table.gaps is None or not table.gaps.guess_variance[-model._lags :].any():
            return np.repeat(table.values[None, -model._lags :], count, axis=0)
        seen = take(Block.of(table).observations(model._lags), 0)
        noise, shared = (
            rng.standard_normal((count, seen.weights.size)),
            (_sample_of(model, table), seen),
        )
        return run_batch(kernels.draw_recent, params, noise, shared=shared, form=model._form)

    def _paths(self, table: Table, steps: int, given: Any, fixed: Any) -> np.ndarray:
        model, rng = self.model, self._rng(FORECASTS)
        params, terms = (
            model._params(self._pooled),
            model._future_terms(Block.of(table), steps, given)[0],
        )
        scales = self._future_scales(table, len(terms), rng)
        recent = self._recent(table, params, rng)
        if fixed is not None and (model._nu or scales.volatility):
            scenario = self._rng(SCENARIOS), scales, params, recent, terms, fixed
            scales = scales_in_scenario(*scenario, form=model._form, nu=model._nu)
        # Steps come first, so that a longer horizon only extends the paths of a shorter one.
        shocks = rng.standard_normal((len(terms), *params.sigma.shape[:2])).swapaxes(0, 1)
        inputs, extra = (
            (params, shocks, scales.total(), recent),
            0 if fixed is None else len(fixed[0]),
        )
        paths = run_batch(
            kernels.scaled_path,
            *inputs,
            shared=(terms, fixed),
            growth=1 + extra,
            form=model._form,
        )
        return paths[:, :steps]

    def _row_scales(self, draws: dict[str, np.ndarray], rows: int) -> np.ndarray:
        scales = np.ones((len(draws["sigma"]), rows))
        if "volatility" in draws:
            scales[:, : draws["volatility"].shape[1]] = draws["volatility"]
        return scales

    def _pointwise(self) -> tuple[np.ndarray, pd.Index]:
        model, table, draws = self.model, self._table, self._pooled
        sample, lags = _sample_of(model, table), model._lags
        inputs = model._params(draws), self._row_scales(draws, len(sample.y) - lags)
        values = run_batch(
            kernels.densities, *inputs, shared=(sample,), form=model._form, nu=model._nu
        )
        unknown = np.isin(np.arange(len(table)), _cells(table)[0])
        rows = np.flatnonzero(np.convolve(unknown, np.ones(lags + 1), "valid") == 0)
        return values[:, rows], table.calendar.index[rows + lags]

    def _replicated_shocks(self, draws: dict[str, np.ndarray], rows: int) -> tuple[np.ndarray, ...]:
        rng, scales = self._rng(REPLICATES), self._row_scales(draws, rows)
        scales *= shock_scales(rng, scales.shape, self.model._nu)
        return rng.standard_normal((*scales.shape, len(self._table.columns))), scales

    def _replicates(self, draws: dict[str, np.ndarray]) -> np.ndarray:
        model, lags = self.model, self.model._lags
        sample, first = _sample_of(model, self._table), self._filled(draws, slice(lags))
        terms = np.hstack([sample.terms, sample.restricted])[lags:]
        inputs = model._params(draws), *self._replicated_shocks(draws, len(terms)), first
        rest = run_batch(kernels.scaled_path, *inputs, shared=(terms, None), form=model._form)
        return np.concatenate([first, rest], axis=1)[:, : len(self._table)]

    def _compared(self, draws: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        # Whole replicated series would blunt the check, since a few of them are explosive.
        block, rows = Block.of(self._table), len(self._table) - self.model._lags
        filled = block.with_values(pad(self._filled(draws, slice(None)), block.mask.shape[1], 1))
        errors = self.model._residuals(self.model._params(draws), filled)[:, :rows]
        shocks, scales = self._replicated_shocks(draws, rows)
        return errors, scales[..., None] * shocks @ np.linalg.cholesky(draws["sigma"]).mT

    def smooth(self) -> Smoothed:
        """The data with its gaps filled in, as a fit's `smooth`, but with all uncertainty."""
        mean, std = self._table.values.copy(), np.zeros_like(self._table.values)
        if "missing" in self.draws:
            cells, values = _cells(self._table), self._pooled["missing"]
            mean[cells], std[cells] = values.mean(axis=0), values.std(axis=0, ddof=1)
        return Smoothed(mean, std, self._table.to_frame())

    def irf(
        self, steps: int = 10, kind: str = "orthogonal", *, cumulative: bool = False
    ) -> ImpulseResponses:
        """As a fit's `irf`. `values` is the median, and `interval()` gives the bands."""
        params = self.model._params(self._pooled)
        draws = level_responses(params, self.model._form, steps, kind, cumulative=cumulative)
        title = responses_title(kind, cumulative=cumulative)
        return ImpulseResponses(read_only(np.median(draws, 0)), draws, self._table.columns, title)

    def fevd(self, steps: int = 10) -> VarianceDecomposition:
        """As a fit's `fevd`. `values` is the mean, and `interval()` gives the bands."""
        draws = variance_shares(self.model._params(self._pooled), self.model._form, steps)
        return VarianceDecomposition(read_only(draws.mean(axis=0)), self._table.columns, draws)

    def plot(self) -> "Figure":
        """The probabilities of the ranks, the volatility, and the settings that were inferred."""
        draws, volatility = self._pooled, None
        if "volatility" in draws:
            limits = np.quantile(draws["volatility"], [0.05, 0.5, 0.95], axis=0).T
            volatility = pd.DataFrame(limits, self._labels.coords["row"])
        settings = {n: v for n, v in draws.items() if v.ndim == 1 and n != "rank"}
        deviations = np.sqrt(np.diagonal(draws["sigma"], axis1=1, axis2=2)).T
        shocks = {f"shocks to {n}": v for n, v in zip(self._table.columns, deviations, strict=True)}
        ranks = self._rank_table if "rank" in draws else None
        return posterior_chart(ranks, volatility, settings or shocks)
