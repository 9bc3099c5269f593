"""Narrative restrictions, from dates and names to arrays."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from jcoint.core.structural.narrative import CONTRIBUTIONS, Events
from jcoint.data.dated import row_at
from jcoint.errors import InputError
from jcoint.structural.matrices import positions_of
from jcoint.structural.reduced_form import ReducedForm
from jcoint.structural.schemes import Narrative


def _rows_of(event: Narrative, reduced: ReducedForm) -> np.ndarray:
    """Among the explained rows."""
    calendar, ends = reduced.table.rows(reduced.rows).calendar, []
    for date in (event.date, event.date if event.until is None else event.until):
        ends.append(row_at(date, calendar))
        if ends[-1] < 0:
            raise InputError(
                f"The date {date!r} is not among the rows that have shocks, {calendar.period}."
            )
    rows = np.arange(ends[0], ends[1] + 1)
    if len(rows) == 0:
        raise InputError(f"until={event.until!r} comes before the date {event.date!r}.")
    if reduced.kind != "posterior" and not reduced.complete[rows].all():
        raise InputError(
            f"The data has a gap at {event.date!r}, so a fit does not know the shocks there. "
            "Use sample."
        )
    return rows


def _overlapping(spans: np.ndarray) -> np.ndarray:
    """(group, claim), for claims that are linked by shared rows."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(spans @ spans.T) if len(spans) else (0, np.zeros(0))
    return np.arange(count)[:, None] == labels


class Story:
    """The narrative restrictions on some `shocks`, with a description of each."""

    def __init__(self, told: Sequence[Narrative], shocks: pd.Index, reduced: ReducedForm) -> None:
        reduced.require_rows("A narrative restriction")
        episodes = [(event, _rows_of(event, reduced)) for event in told]
        self.rows = np.unique(np.concatenate([rows for _, rows in episodes]))
        self.shocks, self.calendar = shocks, reduced.table.rows(reduced.rows).calendar
        signs = self._signs(episodes, len(reduced.series))
        claims = [(event, rows) for event, rows in episodes if event.series is not None]
        _require_compatible(claims)
        ago = np.array(
            [np.where(np.isin(self.rows, rows), rows[-1] - self.rows, -1) for _, rows in claims],
            int,
        ).reshape(len(claims), len(self.rows))
        self.events = Events._make(
            (
                signs,
                positions_of([event.series for event, _ in claims], reduced.series),
                positions_of([event.shock for event, _ in claims], shocks),
                np.array([CONTRIBUTIONS.index(event.contribution) for event, _ in claims], int),
                ago,
                _overlapping(ago >= 0),
            )
        )
        self.steps, self.signed = int(ago.max(initial=0)) + 1, np.nonzero(signs)
        self.descriptions = [
            f"the shock {shocks[shock]!r} is {'positive' if signs[row, shock] > 0 else 'negative'} "
            f"at {self.calendar.label(self.rows[row])}"
            for row, shock in zip(*self.signed, strict=True)
        ] + [
            f"the part of {event.shock!r} in {event.series!r} at "
            + " to ".join(map(self.calendar.label, np.unique(rows[[0, -1]])))
            + " is "
            + ("" if event.contribution == "overwhelming" else "the ")
            + event.contribution
            for event, rows in claims
        ]

    def _signs(self, episodes: list[tuple[Narrative, np.ndarray]], n: int) -> np.ndarray:
        signs = np.zeros((len(self.rows), n))
        for event, rows in episodes:
            cells = np.searchsorted(self.rows, rows), positions_of([event.shock], self.shocks)
            if event.sign and (clash := signs[cells] == -event.sign).any():
                raise InputError(
                    f"The narrative contradicts itself: {event.shock!r} is both positive and "
                    f"negative at {self.calendar.label(rows[clash][0])}."
                )
            signs[cells] = event.sign or signs[cells]
        return signs


def _require_compatible(claims: list[tuple[Narrative, np.ndarray]]) -> None:
    for (first, rows), (second, others) in combinations(claims, 2):
        same_end = (first.contribution == "smallest") == (second.contribution == "smallest")
        same_surprise = first.series == second.series and np.array_equal(rows, others)
        if same_surprise and same_end != (first.shock == second.shock):
            raise InputError(
                f"The narrative contradicts itself: in {first.series!r} at {first.date!r}, the "
                f"part of {first.shock!r} cannot be {first.contribution} while that of "
                f"{second.shock!r} is {second.contribution}."
            )
