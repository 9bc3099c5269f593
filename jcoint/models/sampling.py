"""From tables to their posteriors' draws. One posterior is a batch of one."""

import math
import warnings
from collections.abc import Generator, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from jcoint.bayes.chains import POSTERIOR, PRIOR, Chains, DrawSource
from jcoint.data.table import Table
from jcoint.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    PendingWarning,
    attempt,
    collected_warnings,
    require_choice,
    require_concrete,
    require_count,
    require_room,
    warn,
    warnings_sent_to,
)
from jcoint.models.capabilities import family_of, require_orders
from jcoint.models.contracts import Generative, Sampler
from jcoint.models.jobs import SamplingJob
from jcoint.models.sampled import SampledModel
from jcoint.runtime.chunks import accelerator_bytes, chunk_size, workers
from jcoint.runtime.execution import DEFAULT_EXECUTION, Execution
from jcoint.runtime.groups import grouped
from jcoint.runtime.mapping import map_pieces
from jcoint.runtime.tasks import interruptible

# A piece is the members that one task samples. Larger ones would leave cores idle at the end.
_MAX_MEMBERS_ON_A_CPU = 16
# While it is sampled, a member needs about this many times the memory of its draws.
_COPIES = 8
# A sampler holds at least this many sweeps in memory, however few draws it keeps.
_MIN_SWEEPS = 100


class Sampling(NamedTuple):
    """The options of `sample`."""

    draws: int
    chains: int
    seed: int
    sampler: str = "auto"

    @classmethod
    def of(cls, draws: int, chains: int, seed: int, sampler: str = "auto") -> "Sampling":
        """Check a user's options."""
        draws = require_count("draws", draws, 4)
        chains = require_count("chains", chains, 1)
        require_choice("sampler", sampler, ("auto", "nuts"))
        return cls(draws, chains, require_count("seed", seed, 0), sampler)

    @property
    def size(self) -> tuple[int, int]:
        return self.chains, self.draws

    def uses_nuts(self, family: Sampler) -> bool:
        return self.sampler == "nuts" or (isinstance(family, Generative) and family.needs_nuts)


class DataSet(NamedTuple):
    """One table to be sampled, with its model's family and its own seed."""

    family: Sampler
    table: Table
    seed: int


class SamplingOutcome(NamedTuple):
    """One data set's draws, or why it has none, with the warnings that have not been given yet."""

    result: SampledModel | InputError
    pending_warnings: list[PendingWarning]  # from a worker, which does not know the data set's name
    data_warnings: list[str]

    def reviewed(self) -> SampledModel:
        """Warn or raise as `sample` does."""
        for message, category in dict.fromkeys(self.pending_warnings):
            warn(message, category)
        if isinstance(self.result, InputError):
            raise self.result
        for message in self.data_warnings:
            warn(message, DataWarning)
        warn_unless_converged(self.result.source)
        return self.result


def warn_unless_converged(source: DrawSource) -> None:
    if message := source.convergence_warning:
        warn(message, ConvergenceWarning)


@cache
def quieten_numpyro() -> None:
    """Hide the warning of an unused progress bar, which importing NumPyro gives in a notebook."""
    warnings.filterwarnings("ignore", "IProgress not found")


def _by_nuts(family: Generative, table: Table, size: tuple[int, int], seed: int) -> Chains:
    from jcoint.bayes.nuts import sample_by_nuts

    require_orders(family, "NUTS")
    require_concrete("The prior", getattr(family.prior, "__dict__", None))
    task = partial(sample_by_nuts, family.numpyro_model(table), np.random.default_rng(seed), *size)
    values, divergences = interruptible(task)
    return Chains.of(values, seed, POSTERIOR, divergences)


def _start(data_set: DataSet, sampling: Sampling) -> tuple[Sampler, DrawSource | SamplingJob]:
    """Check a data set, and give its family and its sampling job.

    NUTS cannot be batched over data sets, so it runs here, and its chains take the place of a job.
    """
    table = data_set.table
    family = data_set.family.for_sampling(table)
    require_room(sampling.chains, max(sampling.draws, _MIN_SWEEPS), family.draw_size(table))
    if sampling.uses_nuts(family):
        generative = family_of(family.model, Generative)
        return family, _by_nuts(generative, table, sampling.size, data_set.seed)
    return family, family.sampling_job(table)


def _run_jobs(
    jobs: Mapping[int, SamplingJob],
    seeds: Sequence[int],
    pending_warnings: Sequence[list[PendingWarning]],
    size: tuple[int, int],
    execution: Execution,
) -> dict[int, DrawSource | InputError]:
    """Run the jobs, which are keyed by their data sets' positions.

    A job that fails or does not converge in float32 is run again in float64.
    """
    groups = grouped((position, (job.sampler, job.options)) for position, job in jobs.items())
    sources: dict[int, DrawSource | InputError] = {}
    for (sampler, options), positions in groups.items():
        problems = [jobs[position].problem for position in positions]
        results = sampler(problems, [seeds[i] for i in positions], size, execution, *options)
        for position, result in zip(positions, results, strict=True):
            with warnings_sent_to(pending_warnings[position].append):
                sources[position] = attempt(jobs[position].finish, result, size, seeds[position])
    if execution.dtype == "float64":
        return sources
    failed = {
        position: jobs[position]
        for position, source in sources.items()
        if isinstance(source, InputError) or source.convergence_warning
    }
    return sources | _run_jobs(failed, seeds, pending_warnings, size, execution.in_float64())


def _sample_together(
    data_sets: Sequence[DataSet], sampling: Sampling, batch_size: int | None, execution: Execution
) -> list[SamplingOutcome]:
    """Sample some data sets. Each one's draws are those that it would get alone, with its seed."""
    quieten_numpyro()
    pending_warnings: list[list[PendingWarning]] = [[] for _ in data_sets]
    families: dict[int, Sampler] = {}
    jobs: dict[int, SamplingJob] = {}
    sources: dict[int, DrawSource | InputError] = {}
    for position, data_set in enumerate(data_sets):
        try:
            with warnings_sent_to(pending_warnings[position].append):
                families[position], started = _start(data_set, sampling)
        except InputError as error:
            sources[position] = error
            continue
        if isinstance(started, SamplingJob):
            jobs[position] = started
        else:
            sources[position] = started
    seeds = [data_set.seed for data_set in data_sets]
    execution = execution.for_batch_of(batch_size)
    sources |= _run_jobs(jobs, seeds, pending_warnings, sampling.size, execution)

    def outcome(position: int) -> SamplingOutcome:
        source = sources[position]
        pending = pending_warnings[position]
        if isinstance(source, InputError):
            return SamplingOutcome(source, pending, [])
        sampled = SampledModel(families[position].model, data_sets[position].table, source)
        with warnings_sent_to(pending.append):
            source.convergence_warning  # noqa: B018, the worker computes R-hat, which is then kept
            return SamplingOutcome(sampled, pending, sampled.data_warnings())

    return [outcome(position) for position in range(len(data_sets))]


def sample_one(
    family: Sampler, table: Table, sampling: Sampling, execution: Execution = DEFAULT_EXECUTION
) -> SamplingOutcome:
    """Sample on the caller's thread, so that the chains can have the cores and a progress bar."""
    with execution.as_default_device():
        data_set = DataSet(family, table, sampling.seed)
        return _sample_together([data_set], sampling, None, execution)[0]


def _piece_size(data_sets: Sequence[DataSet], sampling: Sampling, execution: Execution) -> int:
    """Choose how many data sets one task samples, judging their size by the first usable one.

    On a CPU it is a power of 4, since each size needs its own compilation.
    """
    for data_set in data_sets:
        with collected_warnings():  # They are given when the data set is sampled.
            family = attempt(data_set.family.for_sampling, data_set.table)
        if not isinstance(family, InputError):
            break
    else:
        return 1
    if sampling.uses_nuts(family):
        return 1
    draws = sampling.chains * max(sampling.draws, _MIN_SWEEPS)
    member_bytes = 8 * (draws * family.draw_size(data_set.table) + data_set.table.values.size)
    if accelerator_bytes(execution) is not None:
        return chunk_size(len(data_sets), member_bytes, execution)
    threads = workers(execution)
    affordable = execution.memory // (_COPIES * threads * member_bytes)
    most = max(min(_MAX_MEMBERS_ON_A_CPU, affordable, len(data_sets) // threads), 1)
    return 4 ** int(math.log(most + 0.5, 4))


def sample_each(
    data_sets: Sequence[DataSet], sampling: Sampling, execution: Execution = DEFAULT_EXECUTION
) -> Generator[SamplingOutcome]:
    """Sample many data sets, a few at a time on each thread or worker, and yield them in order."""
    on_one_device = execution.on_each_device()[0]
    with on_one_device.as_default_device():
        size = _piece_size(data_sets, sampling, on_one_device)
    tasks = (
        partial(_sample_together, data_sets[first : first + size], sampling, size)
        for first in range(0, len(data_sets), size)
    )
    for outcomes in map_pieces(tasks, execution, one_device_each=True):
        yield from outcomes


def sample_prior(family: Generative, table: Table, draws: int, seed: int) -> SampledModel:
    require_room(max(draws, _MIN_SWEEPS), family.draw_size(table))
    require_concrete("The prior", getattr(family.prior, "__dict__", None))
    rng = np.random.default_rng(seed)
    if family.needs_nuts:
        from jcoint.bayes.nuts import sample_model_prior

        values = sample_model_prior(family.numpyro_model(table), rng, draws)
    else:
        values = family.draw_prior(table, rng, draws)
    return SampledModel(family.model, table, Chains.of(values, seed, PRIOR))
