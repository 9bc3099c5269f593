"""NUTS (Hoffman and Gelman 2014) on a state-space model, with its states integrated out.

This is NumPyro's sampler, in coordinates that the Hessian at the posterior's mode has whitened. Its
warm-up then has only each coordinate's scale to learn, and its trajectories are short. The chains
start around the modes that are nearly as high as the best, so that R-hat shows any rivals.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jcoint.bayes.chains import Draws
from jcoint.bayes.state_space.objective import POSTERIOR, Objective, for_each_member, loss_at
from jcoint.bayes.state_space.optimum import BestEnd, find_optimum, prior_shape
from jcoint.bayes.state_space.program import Program, Rows, Values
from jcoint.runtime.execution import Execution
from jcoint.runtime.kernels import alike, stacked, take
from jcoint.runtime.tasks import progress

_WARMUP = 400
_STEPS_IN_A_CALL = 50  # Between calls, Ctrl-C can stop the chains.
_TARGET_ACCEPTANCE = 0.9
_RIVAL_MODE = 3.0  # A mode whose log density is within this of the best gets chains too.
_MAX_PRIOR_SPREADS = 3.0  # No direction is taken to be wider than this many of the priors' spreads.


class ChainResult(NamedTuple):
    draws: Draws | None  # None if there was no feasible start
    divergences: int


class _Preconditioner(NamedTuple):
    """The point is `centre + root @ z`, for the sampler's z."""

    centre: Any
    root: Any


def _sampler(potential: Any, z: Array, energy: Array, gradient: Array, seed: Array) -> tuple:
    """Return NumPyro's first state and its transition, without evaluating the potential."""
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    initialize, transition = hmc(potential, algo="NUTS")
    state = initialize(
        ParamInfo(z, energy, gradient),
        _WARMUP,
        step_size=0.3,
        target_accept_prob=_TARGET_ACCEPTANCE,
        trajectory_length=None,
        rng_key=seed,
    )
    return state, transition


def _first_state(z: Array, energy: Array, gradient: Array, seed: Array) -> Any:
    state, _ = _sampler(np.sum, z, energy, gradient, jax.random.key_data(jax.random.key(seed)))
    return state


def _advance(
    state: Any, whitening: _Preconditioner, rows: Rows, *, program: Program, regular: bool
) -> tuple[Any, tuple[Values, Array]]:
    """Take some steps of one chain, and return each one's values and whether it diverged."""

    def point_at(z: Array) -> Array:
        return whitening.centre + whitening.root @ z

    def potential(z: Array) -> Array:
        return loss_at(point_at(z), rows, POSTERIOR, program, regular=regular)

    _, transition = _sampler(
        potential, state.z, state.potential_energy, state.z_grad, state.rng_key
    )

    def step(state: Any, _: None) -> tuple[Any, tuple]:
        state = transition(state)
        return state, (program.at_point(point_at(state.z), rows.exog).values, state.diverging)

    return lax.scan(step, state, length=_STEPS_IN_A_CALL)


def _whitening(optimum: BestEnd, spread: np.ndarray) -> _Preconditioner:
    metric = optimum.curvature.metric / np.outer(spread, spread)
    variances, axes = np.linalg.eigh(np.nan_to_num(metric))
    # A direction that has no curvature has no variance in the metric.
    limit = _MAX_PRIOR_SPREADS**2
    variances = np.where(variances > 1e-14 * variances[:, -1:], np.minimum(variances, limit), 1)
    # Of all the roots, the symmetric one keeps each z nearest to a single parameter, whose tails
    # the warm-up can then allow for.
    return _Preconditioner(
        optimum.point, spread[:, None] * (axes * np.sqrt(variances)[:, None]) @ axes.mT
    )


def _starts(
    objective: Objective, optimum: BestEnd, root: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Return feasible points (member, chain, k), a standard deviation or so from some mode."""
    members, chains, _ = normals.shape
    modes = np.empty_like(normals)
    for member, (points, losses) in enumerate(zip(*optimum.ends[:2], strict=True)):
        order = np.argsort(losses)
        rivals = order[: max(np.sum(losses < optimum.loss[member] + _RIVAL_MODE), 1)]
        modes[member] = points[np.resize(rivals, chains)]
    offsets = normals @ root.mT
    for _ in range(20):
        losses = objective.at(modes + offsets, np.full(members, chains)).loss
        is_far = losses > optimum.loss[:, None] + _RIVAL_MODE + 10 * normals.shape[2]
        if not is_far.any():
            break
        offsets = np.where(is_far[..., None], offsets / 2, offsets)
    return modes + offsets


def _sample_alike(
    objective: Objective, seeds: Sequence[int], size: tuple[int, int]
) -> list[ChainResult]:
    chains, draws = size
    program, rows, regular, execution, _ = objective
    rngs = [np.random.default_rng(seed) for seed in seeds]
    optimum = find_optimum(objective)
    whitening = _whitening(optimum, prior_shape(objective).spread)
    normals = np.stack([rng.normal(size=(chains, program.size)) for rng in rngs])
    points = _starts(objective, optimum, whitening.root, normals)
    first = objective.at(points, np.full(len(rngs), chains))
    z = np.linalg.solve(whitening.root, (points - whitening.centre[:, None]).mT).mT
    chain_seeds = np.stack([rng.integers(2**31, size=chains) for rng in rngs])

    # From here on, each chain of each data set is a member.
    by_chain = z, first.loss, first.gradient @ whitening.root, chain_seeds
    by_chain = jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), by_chain)
    problems = jax.tree.map(lambda array: np.repeat(array, chains, axis=0), (whitening, rows))
    execution = execution.for_batch_of(execution.batch_size and execution.batch_size * chains)
    states = for_each_member(_first_state, *by_chain, execution=execution)
    kept = []
    with progress(_WARMUP + draws, "Sampling", "steps") as bar:
        for done in range(0, _WARMUP + draws, _STEPS_IN_A_CALL):
            states, drawn = for_each_member(
                _advance, states, *problems, execution=execution, program=program, regular=regular
            )
            kept += [drawn] if done >= _WARMUP else []
            bar.update(_STEPS_IN_A_CALL)

    def joined(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts, axis=1)[:, :draws].reshape(-1, *size, *parts[0].shape[2:])

    values, diverging = jax.tree.map(joined, *kept)
    return [
        ChainResult(
            take(values, member) if np.isfinite(loss) else None, int(diverging[member].sum())
        )
        for member, loss in enumerate(optimum.loss)
    ]


def sample_posteriors(
    problems: Sequence[Rows],
    seeds: Sequence[int],
    size: tuple[int, int],
    execution: Execution,
    program: Program,
    regular: bool,
) -> list[ChainResult]:
    """Sample each data set's posterior. This is the `sampler` of a `SamplingJob`."""
    results: dict[int, ChainResult] = {}
    for group in alike(problems):
        rows = jax.tree.map(np.array, stacked([problems[i] for i in group]))
        objective = Objective(program, rows, regular, execution, POSTERIOR)
        found = _sample_alike(objective, [seeds[i] for i in group], size)
        results |= dict(zip(group, found, strict=True))
    return [results[i] for i in range(len(problems))]
