"""Output files. Each is written whole or not at all, so a failure never destroys an earlier one."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jcoint.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_destinations(source: Path, out: Path | None, plot: Path | None) -> None:
    """Refuse before the work what could only fail, or do harm, after it."""
    taken = {source.resolve(): "the input file"}
    for option, path in (("--out", out), ("--plot", plot)):
        if path is None:
            continue
        if path.resolve() in taken:
            raise InputError(
                f"{option} would overwrite {taken[path.resolve()]}. Choose another name."
            )
        if path.is_dir():
            raise InputError(f"{option} needs a file name, but {path} is a folder.")
        if not path.parent.is_dir():
            raise InputError(f"{option} cannot be written: there is no folder {path.parent}.")
        taken[path.resolve()] = f"the {option} file"
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot must end in {', '.join(_PLOT_SUFFIXES)}, unlike {plot}.")


def _write_whole(path: Path, write: Callable[[Path], object]) -> None:
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            write(path)
            return
        target = path.resolve()
        partial = target.with_name(f".{target.stem}-{os.getpid()}{path.suffix}")
        try:
            write(partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    _write_whole(path, lambda to: frame.to_csv(to, index=False))


def write_plot(draw: Callable[[], "Figure"], path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    _write_whole(path, lambda to: draw().savefig(to, dpi=130))
