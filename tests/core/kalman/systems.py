"""Random state-space models, and their distribution as one large normal vector in NumPy."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from jcoint import core
from jcoint.core.kalman.state_space import AXES

ROWS = 40
FIELDS = ["transition", "transition_cov", "transition_offset", "observation", "observation_offset"]


def random_model(seed, n, m, noise="independent", diffuse=0, varying=(), gaps=0.2, rows=ROWS):
    """A system, and data from it.

    The noise is "independent", "correlated", "singular" (correlated), "partly" (the first series
    has none) or "none".
    """
    rng = np.random.default_rng(seed)

    def normal(name, *shape):
        return rng.normal(size=(rows, *shape) if name in varying else shape)

    def covariance(name, size, rank):
        root = normal(name, size, rank)
        return root @ root.mT / rank + 0.1 * np.eye(size) * (rank == size)

    is_diffuse = np.arange(m) < diffuse
    variances = 0.2 + normal("noise", n) ** 2
    noises = {
        "independent": {"observation_var": variances},
        "partly": {"observation_var": variances * (np.arange(n) > 0)},
        "correlated": {"observation_cov": covariance("noise", n, n)},
        "singular": {"observation_cov": covariance("noise", n, max(n - 1, 1))},
        "none": {},
    }
    coupling = 0.4 / np.sqrt(m) * np.triu(normal("transition", m, m), 1)
    system = core.StateSpace(
        transition=np.diag(np.where(is_diffuse, 1, rng.uniform(-0.5, 0.9, m))) + coupling,
        transition_cov=covariance("transition_cov", m, m),
        transition_offset=normal("transition_offset", m),
        observation=normal("observation", n, m),
        observation_offset=normal("observation_offset", n),
        initial_mean=rng.normal(size=m),
        initial_cov=covariance("initial_cov", m, m),
        diffuse=is_diffuse if diffuse else None,
        **noises[noise],
    )
    joint = Joint(system, rows)
    y = (joint.mean + joint.loadings @ rng.normal(size=joint.loadings.shape[1]))[rows * m :]
    return system, np.where(rng.random((rows, n)) < gaps, np.nan, y.reshape(rows, n))


def _root(cov):
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(np.maximum(values, 0))


class Joint:
    """All the states and then all the series, as `mean` + `loadings` e + `flat` δ.

    The e are standard normals, and δ holds the diffuse states' initial values.
    """

    def __init__(self, system, rows):
        n, m = system.observation.shape[-2:]
        if system.observation_cov is None:
            variances = np.zeros(n) if system.observation_var is None else system.observation_var
            system = replace(system, observation_cov=variances[..., None] * np.eye(n))

        def by_row(name):
            shape = [{"n": n, "m": m}[axis] for axis in AXES[name]]
            value = getattr(system, name)
            return np.broadcast_to(0.0 if value is None else value, (rows, *shape))

        steps = np.eye(rows * m)
        steps[m:] -= block_diag(*by_row("transition"))[:-m]
        states = np.linalg.inv(steps)
        both = np.vstack([states, block_diag(*by_row("observation")) @ states])
        inputs = np.hstack([by_row("initial_mean")[0], *by_row("transition_offset")[:-1]])
        shocks = map(_root, [by_row("initial_cov")[0], *by_row("transition_cov")[:-1]])
        noise = block_diag(np.zeros((rows * m, 0)), *map(_root, by_row("observation_cov")))
        self.size = rows * m
        self.mean = both @ inputs + np.pad(by_row("observation_offset").ravel(), (self.size, 0))
        self.loadings = np.hstack([both @ block_diag(*shocks), noise])
        self.flat = both[:, :m][:, by_row("diffuse")[0].astype(bool)]

    def _regression(self, y):
        seen = self.size + np.flatnonzero(~np.isnan(y))
        cov = self.loadings[seen] @ self.loadings[seen].T
        errors = y[~np.isnan(y)] - self.mean[seen]
        weighted = np.linalg.solve(cov, self.flat[seen])
        information = self.flat[seen].T @ weighted
        return seen, cov, errors, information, np.linalg.solve(information, weighted.T @ errors)

    def loglik(self, y):
        """The diffuse log-likelihood, by generalised least squares."""
        seen, cov, errors, information, start = self._regression(y)
        errors = errors - self.flat[seen] @ start
        log_dets = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(information)[1]
        squares = errors @ np.linalg.solve(cov, errors)
        return -(len(seen) * np.log(2 * np.pi) + log_dets + squares) / 2

    def states_given(self, y):
        """The mean and covariance of all the states, flattened."""
        seen, cov, errors, information, start = self._regression(y)
        own = self.loadings[: self.size]
        gain = np.linalg.solve(cov, self.loadings[seen] @ own.T).T
        flat = self.flat[: self.size] - gain @ self.flat[seen]
        left = own - gain @ self.loadings[seen]
        mean = self.mean[: self.size] + gain @ errors + flat @ start
        return mean, left @ left.T + flat @ np.linalg.solve(information, flat.T)
