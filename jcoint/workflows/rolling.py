"""One model, fitted to every window of the data."""

from concurrent.futures import Executor

from jcoint.data.panels.reading import windows_of
from jcoint.data.table import Data, as_table
from jcoint.errors import DataWarning, InputError, require_count, warn
from jcoint.models.batch_fit import BatchFit
from jcoint.models.batch_fitting import fit_panel
from jcoint.models.engine import engine_of
from jcoint.models.model import Model
from jcoint.runtime.execution import Device, Execution


def rolling(
    model: Model,
    data: Data,
    window: int,
    *,
    step: int = 1,
    device: Device = None,
    dtype: str = "float64",
    memory: int | str = "1GiB",
    executor: Executor | None = None,
) -> BatchFit:
    """Fit a model to each run of `window` rows, as one batch whose `names` are their last dates.

    Args:
        model: A model whose `lags` and `rank` are given.
        data: A frame or (time, series) array. A window with a gap is marked in `status`.
        window: The rows in each window.
        step: The rows from one window to the next.
        device, dtype, memory, executor: As in `fit_batch`.

    >>> import jcoint as jc
    >>> fits = jc.rolling(jc.VECM(2, 1), jc.datasets.load("crude"), 120, step=12)
    >>> fits.beta.shape, fits["2019-04"].nobs
    ((23, 2, 1), 118)
    """
    engine, table = engine_of(model).for_batch("rolling"), as_table(data, gaps={})
    window, step = require_count("window", window, 1), require_count("step", step, 1)
    if window > len(table):
        raise InputError(f"window is {window}, but the data has only {len(table)} rows.")
    table = table.with_first(engine.first_column)
    for doubt in engine.doubts(table):
        warn(doubt, DataWarning)
    need, dated = engine.need(len(table.columns)), getattr(model, "seasons", None) is not None
    with Execution.of(device, dtype, memory, executor).in_force():
        return fit_panel(engine, windows_of(table, window, step, need, dated=dated), executor)
