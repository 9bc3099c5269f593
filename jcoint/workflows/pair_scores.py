"""Estimates and test statistics for a group of pairs. Each call is a task for any executor."""

from collections.abc import Hashable
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jcoint.core.pci import half_life, pvmr
from jcoint.core.pci_estimate import Ratios, Spec, likelihood_ratios
from jcoint.core.pci_pairs import filter_series, fit_pairs
from jcoint.core.selection import rank_odds
from jcoint.data.block import Block
from jcoint.data.calendar import Calendar
from jcoint.data.table import default_columns
from jcoint.models.pci import PCI
from jcoint.models.vecm import VECM
from jcoint.runtime.kernels import bucket, pad, run, run_batch, take
from jcoint.runtime.tasks import in_order, progress
from jcoint.stats.johansen import JohansenTest
from jcoint.stats.pci_null import Null, Nulls, rho_grid
from jcoint.stats.pci_test import null_spreads

TARGETS, FACTORS = 512, 64  # the most that one group holds
_TILE = 2  # factors in one call, so that its arrays stay in cache
_WALK_GROUPS, _AR1_GROUPS = 16, 3  # of simulated targets, for each null
_KEPT_NULLS = 8

_nulls: dict[Hashable, Nulls] = {}


class Group(NamedTuple):
    """Prices (row, series), and for each pair its column in both."""

    targets: np.ndarray
    factors: np.ndarray
    target: np.ndarray
    factor: np.ndarray

    def block(self, calendar: Calendar) -> Block:
        size, rows = len(self.target), len(self.targets)
        values = np.zeros((size, bucket(rows), 2))
        values[:, :rows, 0] = self.targets.T[self.target]
        values[:, :rows, 1] = self.factors.T[self.factor]
        return Block(np.arange(size), values, np.full(size, rows), [default_columns(2)], [calendar])


def has_tiles(model: PCI | VECM) -> bool:
    """Whether the all-pairs kernel gives this model's estimates."""
    return (
        isinstance(model, PCI) and not model.penalty and model._spec == Spec("par", model.rho_range)
    )


def _tile(targets: Any, factors: Any, *, rho_range: tuple[float, float]) -> tuple:
    ratios = fit_pairs(targets, factors, rho_range=rho_range)
    return ratios, {"pvmr": pvmr(ratios.params), "half_life": half_life(ratios.params)}


def _by_tiles(group: Group, rho_range: tuple[float, float]) -> tuple[Ratios, dict]:
    prices = np.hstack([pad(group.targets, TARGETS, 1), pad(group.factors, FACTORS, 1)])
    series = run(filter_series, prices, lowest_rho=rho_range[0])
    targets = jax.tree.map(np.ascontiguousarray, take(series, np.s_[..., :TARGETS]))
    firsts = range(TARGETS, TARGETS + group.factors.shape[1], _TILE)
    tiles = [
        run(_tile, targets, take(series, np.s_[..., first : first + _TILE]), rho_range=rho_range)
        for first in firsts
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[group.factor, group.target], *tiles)


def _ratios(group: Group, spec: Spec) -> Ratios:
    if spec == Spec("par", spec.rho_range):
        return _by_tiles(group, spec.rho_range)[0]
    block = group.block(Calendar(pd.RangeIndex(len(group.targets))))
    return run_batch(likelihood_ratios, block.values, block.mask, shared=(1.0,), spec=spec)


def simulated_ratios(spec: Spec, rows: int, rho: float | None, seed: Any) -> Ratios:
    """Of a group of spreads under a null, each with one or several random walks as its factor."""
    rng = np.random.default_rng(seed)
    targets, factors = (
        null_spreads(rng, TARGETS, rows, rho, spec.nu),
        null_spreads(rng, _TILE, rows, None, None),
    )
    factor, target = np.indices((_TILE, TARGETS)).reshape(2, -1)
    if spec != Spec("par", spec.rho_range):  # here more factors would not come free
        factor, target = target[:TARGETS] % _TILE, target[:TARGETS]
    return _ratios(Group(targets.T, factors.T, target, factor), spec)


def nulls_for(spec: Spec, rows: int, seed: int, executor: Executor | None = None) -> Nulls:
    """Both nulls, simulated once for each length."""
    key = spec, rows, seed
    if key in _nulls:
        return _nulls[key]
    rhos = rho_grid(rows, spec.rho_range)
    plan = [None] * _WALK_GROUPS + np.repeat(rhos, _AR1_GROUPS).tolist()
    tasks = (partial(simulated_ratios, spec, rows, rho, [seed, i]) for i, rho in enumerate(plan))
    statistics = []
    with progress(len(plan), "Simulating the nulls", "groups") as bar:
        for rho, ratios in zip(plan, in_order(tasks, executor), strict=True):
            statistics.append(ratios.random_walk if rho is None else ratios.ar1)
            bar.update()
    walks, ar1 = np.split(np.array(statistics), [_WALK_GROUPS])
    nulls = Nulls(rows, Null.of(walks), rhos, [Null.of(g) for g in np.split(ar1, len(rhos))])
    for old in list(_nulls)[: 1 - _KEPT_NULLS]:
        _nulls.pop(old, None)
    return _nulls.setdefault(key, nulls)


def pci_scores(model: PCI, group: Group, calendar: Calendar) -> dict[str, np.ndarray]:
    if has_tiles(model):
        ratios, details = _by_tiles(group, model.rho_range)
        params, loglik, converged = ratios.params, ratios.loglik, np.ones(len(group.target), bool)
    else:
        ratios = _ratios(group, model._test_spec)
        params, loglik, _, _, converged, details = model._estimate(group.block(calendar))
    return {
        **vars(params),
        "beta": params.beta.ravel(),
        "pvmr": details["pvmr"],
        "half_life": details["half_life"],
        "loglik": loglik,
        "random_walk_statistic": ratios.random_walk,
        "ar1_statistic": ratios.ar1,
        "ar1_rho": ratios.ar1_rho,
        "degenerate": ratios.degenerate,
        "converged": converged,
    }


def vecm_scores(model: VECM, group: Group, calendar: Calendar) -> dict[str, np.ndarray]:
    block, lags = group.block(calendar), int(model.lags)
    estimate = model._estimate(block)
    odds, nobs, degenerate = run_batch(rank_odds, block.sample(model._terms), lags=lags)
    test = JohansenTest(lags, model.deterministic, odds, nobs, np.full(len(odds), "ok", object))
    beta, alpha = estimate.params.beta[..., 0], estimate.params.alpha[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = -beta[:, 1] / beta[:, 0]
    return {
        "beta": slope,
        "alpha_target": alpha[:, 0] * beta[:, 0],
        "alpha_factor": alpha[:, 1] * beta[:, 0],
        "loglik": estimate.loglik,
        "trace": test.trace[:, 0],
        "rank": test.rank(),
        "pvalue": test.trace_pvalue[:, 0],
        "degenerate": degenerate,
        "converged": estimate.converged,
    }
