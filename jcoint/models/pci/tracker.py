"""The filtered states of one pair or of a whole book, kept up to date as rows arrive."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jcoint.core.pci.tracking import Stopped, carried_on
from jcoint.data.panels.arrivals import Arrived, arrivals
from jcoint.data.panels.panel import OK
from jcoint.data.panels.positions import Positions
from jcoint.data.panels.reading import PanelData
from jcoint.data.prices import SPREAD_JUMPS, Watch, jumps_in_new_rows
from jcoint.data.table import LARGEST, Data
from jcoint.errors import DataWarning, counted, warn
from jcoint.models.pci.specification import PCI
from jcoint.models.pci.states import COLUMNS, state_values
from jcoint.results.summary import Summarized, Summary
from jcoint.runtime.execution import Execution
from jcoint.runtime.kernels import pad, read_only, run_batch, take

_ROWS_AT_ONCE = 32  # so that any number of rows needs one of two compiled kernels
_FAULTS_SHOWN = 5
_SETTLED = 2.0  # the z-score within which a spread's jump no longer passes for a signal


class Followed(NamedTuple):
    """What is kept of each member's rows. None of it grows with their number."""

    stopped: Stopped
    watch: Watch
    last: np.ndarray  # the last row, as it was given


class _Doubt(NamedTuple):
    text: str
    lasts: bool  # beyond this update


def _latest_values(followed: Followed) -> np.ndarray:
    (params, last_two, _, scale), _, last = followed
    parts = map(np.asarray, (last_two, params.beta, params.rho, scale))
    return state_values(np.stack([last, last], axis=1), *parts)[:, 1]


def _unless_settled(lasting: np.ndarray, followed: Followed) -> np.ndarray:
    """A spread's jump may be a wild day of the market, so its flag ends once it has faded."""
    settled = np.abs(_latest_values(followed)[:, COLUMNS.index("zscore")]) <= _SETTLED
    of_the_spread = np.array([text.startswith(SPREAD_JUMPS) for text in lasting], bool)
    return np.where(settled & of_the_spread, OK, lasting)


def _after(followed: Followed, rows: np.ndarray, watch: Watch) -> Followed:
    stopped, width = followed.stopped, 1 if rows.shape[1] == 1 else _ROWS_AT_ONCE
    for first in range(0, rows.shape[1], width):
        some = rows[:, first : first + width]
        stopped = run_batch(carried_on, stopped, pad(some, width, 1), shared=(some.shape[1],))
    return Followed(stopped, watch, rows[:, -1])


@dataclass(frozen=True, eq=False, repr=False)
class Tracker(Summarized):
    """The filtered states of a PCI fit or batch, as their `track()` returns them.

    `status` holds "ok" for each pair, or why it has no fit, or what was doubtful in its last
    update. A price's jump stays there, since a split spoils all later states, and a jump of the
    spread alone stays until the z-score is back within ±2. Programs read `ok`.

    >>> import jcoint as jc
    >>> crude = jc.datasets.load("crude")
    >>> tracker = jc.PCI().fit(crude[:-2]).track().update(crude[-2:])
    >>> float(tracker.latest.loc["Brent", "target"]), tracker.ok.tolist()
    (63.83, [True])
    """

    model: PCI
    status: np.ndarray
    _lasting: np.ndarray  # the status that the next update starts from
    _positions: Positions
    _followed: Followed
    _single: bool

    def _require_whole(self) -> None:
        at = self._positions
        arrays = (
            read_only(self.status),
            self._lasting,
            at.columns,
            at.calendar,
            *jax.tree.leaves(self._followed),
        )
        if {len(array) for array in arrays} != {len(self.latest)} or (
            at.calendar.max() >= len(at.calendars) or at.columns.max() >= len(at.series)
        ):
            raise ValueError("The names do not fit the members.")

    @property
    def ok(self) -> np.ndarray:
        return self.status == OK

    @property
    def latest(self) -> pd.DataFrame:
        """A row for each pair, with the columns of `states` at its last date."""
        names = self._positions.names.rename("member")
        return pd.DataFrame(_latest_values(self._followed), names, COLUMNS)

    def update(self, new_rows: Data | PanelData) -> "Tracker":
        """A new tracker that has taken in these rows too. This one stays as it is.

        Args:
            new_rows: A table of prices, from which each pair takes its own columns by name; one
                row of such a table; a mapping from some members' names to their rows; or an array
                (member, row, column). NaN is a missing price. Rows whose dates are known already
                are passed over, and rows without dates are taken to come next.
        """
        found, positions = arrivals(
            new_rows, self._positions, self._followed.watch.recent, single=self._single
        )
        followed, status = jax.tree.map(np.array, self._followed), self.status.copy()
        lasting, doubted = self._lasting.copy(), []
        for arrived in found:
            before = take(self._followed, arrived.members)
            rows, watch, doubts = self._checked(arrived, before.watch)
            with Execution().in_force():
                after = _after(before, rows, watch)
            for whole, some in zip(*map(jax.tree.leaves, (followed, after)), strict=True):
                whole[arrived.members] = some
            lasting[arrived.members] = _unless_settled(lasting[arrived.members], after)
            status[arrived.members] = lasting[arrived.members]
            for member, (text, lasts) in doubts.items():
                status[member] = text
                if lasts and lasting[member].startswith((OK, SPREAD_JUMPS)):
                    lasting[member] = text
                doubted.append(member)
        if doubted:
            self._warn(doubted, status)
        return replace(
            self,
            status=read_only(status),
            _lasting=lasting,
            _positions=positions,
            _followed=read_only(followed),
        )

    def _checked(
        self, arrived: Arrived, watch: Watch
    ) -> tuple[np.ndarray, Watch, dict[int, _Doubt]]:
        """One unusable price must not stop a whole book, so it counts as missing."""
        members, rows, calendar = arrived
        names = np.asarray(self._positions.series, object)[self._positions.columns[members]]
        unusable = np.abs(rows) > LARGEST
        usable = np.where(unusable, np.nan, rows)
        watch, jumps = jumps_in_new_rows(watch, usable, names, calendar)
        doubts = {at: _Doubt(own[0], lasts=True) for at, own in jumps.items()}
        for at, row, column in np.argwhere(unusable):
            text = (
                f"Column {names[at, column]!r} is {rows[at, row, column]:g} at "
                f"{calendar.label(row)}, and was taken as missing."
            )
            doubts.setdefault(at, _Doubt(text, lasts=False))
        fitted = ~np.isnan(self._followed.stopped.params.rho[members])
        return (
            usable,
            watch,
            {int(members[at]): doubt for at, doubt in doubts.items() if fitted[at]},
        )

    def _warn(self, doubted: list[int], status: np.ndarray) -> None:
        first = min(doubted)
        where = (
            f"The new prices are doubtful for {counted(len(doubted), 'member')}, which now lack "
            f"`ok`. In member {self._positions.names[first]}: "
        )
        warn(where * (not self._single) + status[first], DataWarning)

    def summary(self) -> Summary:
        """Each pair's last date, spread and z-score."""
        at, doubtful = self._positions, np.flatnonzero(~self.ok)
        dates = np.array([*(calendar.label(-1) for calendar in at.calendars), ""])[at.calendar]
        table = self.latest[["spread", "mean_reverting", "zscore"]]
        table.insert(0, "last row", dates)
        facts = {"pairs": f"{len(table):,}", "not ok": f"{len(doubtful):,}"}
        notes = [f"Member {at.names[i]}: {self.status[i]}" for i in doubtful[:_FAULTS_SHOWN]]
        return Summary(f"Tracker of {self.model}", facts, table, notes, max_rows=30)
