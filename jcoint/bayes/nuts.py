"""Draws of a NumPyro model: from its prior, or by NUTS (Hoffman and Gelman 2014).

The model takes no arguments, and returns the values to keep. Each call of the compiled kernel takes
one step of one chain, so the chains share the cores and Ctrl-C stops them.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import NUTS, init_to_uniform
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import constrain_fn, potential_energy

from jcoint.bayes.chains import Draws
from jcoint.bayes.tracing import TRACING
from jcoint.errors import InputError
from jcoint.runtime.calls import compiled_once, in_float64
from jcoint.runtime.tasks import Progress, in_order, progress

NumPyroModel = Callable[[], dict[str, Array]]

_WARMUP = 500
_TARGET_ACCEPTANCE = 0.9
_INITIAL_ATTEMPTS = 20  # for each chain, at finding a point with a finite density


def _unconstrained_zeros(model: NumPyroModel) -> dict[str, Array]:
    """Return zeros in the unconstrained shape of each latent site."""
    initialised = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_uniform)
    return {
        name: jnp.zeros(biject_to(site["fn"].support).inverse_shape(site["fn"].shape()))
        for name, site in handlers.trace(initialised).get_trace().items()
        if site["type"] == "sample" and not site["is_observed"]
    }


def _initial_states(
    kernel: NUTS, model: NumPyroModel, rng: np.random.Generator, chains: int
) -> list[HMCState]:
    """Start each chain at a random point, within ±1 on the unconstrained scale."""

    def initialise(point: dict[str, Array], seed: Array) -> HMCState:
        return kernel.init(jax.random.key(seed), _WARMUP, point, (), {})

    shapes = jax.eval_shape(partial(_unconstrained_zeros, model))
    # Outside a compiled function, JAX would keep a kernel for each operation and shape for good.
    start = compiled_once(initialise, shapes, np.int64(0))
    states = []
    for _ in range(chains * _INITIAL_ATTEMPTS):
        point = {name: rng.uniform(-1, 1, like.shape) for name, like in shapes.items()}
        state = start(point, rng.integers(2**31))
        if np.isfinite(state.potential_energy):
            states.append(state)
        if len(states) == chains:
            return states
    raise InputError("NUTS found no point to start from. Check the priors, or rescale the data.")


def sample_by_nuts(
    model: NumPyroModel, rng: np.random.Generator, chains: int, draws: int
) -> tuple[Draws, int]:
    """Return posterior draws (chain, draw, ...), and the number of them that diverged."""
    potential = jax.jit(partial(potential_energy, model, (), {}))
    kernel = NUTS(potential_fn=potential, target_accept_prob=_TARGET_ACCEPTANCE)

    def transition(state: HMCState) -> tuple[HMCState, tuple]:
        state = kernel.sample(state, (), {})
        values = handlers.substitute(model, constrain_fn(model, (), {}, state.z))()
        return state, (values, state.diverging)

    with TRACING, in_float64():
        states = _initial_states(kernel, model, rng, chains)
        step = compiled_once(transition, states[0])

    def run_chain(state: HMCState, bar: Progress) -> tuple:
        kept = []
        for iteration in range(_WARMUP + draws):
            with in_float64():
                state, drawn = jax.block_until_ready(step(state))
            if iteration >= _WARMUP:
                kept.append(jax.tree.map(np.array, drawn))
            bar.update()
        return _stacked(kept)

    with progress(chains * (_WARMUP + draws), "Sampling", "steps") as bar:
        tasks = (partial(run_chain, state, bar) for state in states)
        values, diverging = _stacked(list(in_order(tasks)))
    return values, int(diverging.sum())


def _stacked(parts: list[tuple]) -> tuple:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *parts)


def sample_model_prior(model: NumPyroModel, rng: np.random.Generator, draws: int) -> Draws:
    """Return prior draws (1, draw, ...), without missing values, which have no proper prior."""

    def draw_all(seed: Array) -> dict[str, Array]:
        keys = jax.random.split(jax.random.key(seed), draws)
        return jax.lax.map(lambda key: handlers.seed(model, key)(), keys)

    seed = rng.integers(2**31)
    with TRACING, in_float64():
        values = compiled_once(draw_all, seed)(seed)
    return {name: np.asarray(array)[None] for name, array in values.items() if name != "missing"}
