"""Rows that arrive for the members of a batch, placed after each member's last row."""

from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from jcoint.data.calendar import Calendar
from jcoint.data.history import gaps_before
from jcoint.data.panels.new_rows import Given, given_rows
from jcoint.data.panels.positions import Positions, merged
from jcoint.data.panels.reading import PanelData
from jcoint.data.table import Data, as_times, sorted_by_time
from jcoint.errors import DataWarning, InputError, require_room, warn

_USUAL_GAP = 7  # rows; a longer one may come from a mistyped date


class Arrived(NamedTuple):
    members: np.ndarray
    values: np.ndarray  # (member, row, column), with a row of NaN for each date that was skipped
    calendar: Calendar  # of those rows


def _differs(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each member and row. A missing price says nothing."""
    return (np.isfinite(values) & ~np.isclose(values, known, 1e-9, 0)).any(axis=2)


def _require_as_known(
    given: Given, places: np.ndarray, calendar: Calendar, recent: np.ndarray, names: pd.Index
) -> None:
    """`places` count back from the last row, which is −1. It is 0 for a date that had no row."""
    values, late = given.values, places == 0
    wrong = np.where(late, np.isfinite(values).all(axis=2), _differs(values, recent[:, places]))
    for member, row in np.argwhere(wrong)[:1]:
        whose = f" for member {names[given.members[member]]}" * (len(names) > 1)
        when = replace(calendar, index=given.labels).label(row)
        fault = (
            "comes after later ones"
            if late[row]
            else "has been taken in already, with other values"
        )
        raise InputError(
            f"The row of {when} {fault}{whose}. To correct it, update the tracker from before "
            "that row."
        )


def _known_without_dates(
    given: Given, calendar: Calendar, recent: np.ndarray, names: pd.Index
) -> int:
    """How many of the first rows are known, as their numbers or else their values show."""
    members, values, labels = given
    kept = calendar.index[-recent.shape[1] :]
    # Numbers from 0 are those of any new frame.
    if calendar.unit == "row" and labels is not None and labels[0] != 0 and labels[0] in kept:
        places = kept.get_indexer(labels[labels <= kept[-1]]) - len(kept)
        known = Given(members, values[:, : len(places)], labels)
        _require_as_known(known, places, calendar, recent, names)
        return len(places)
    for count in np.flatnonzero(~_differs(values, recent[:, -1:]).any(axis=0))[::-1] + 1:
        old = values[:, :count][:, -len(kept) :]
        # One row, or several that are alike, may well be new prices that have not moved.
        if _differs(old, old[:, -1:]).any() and not _differs(old, recent[:, -old.shape[1] :]).any():
            return int(count)
    return 0


def _are_numbers(labels: pd.Index | None) -> TypeGuard[pd.Index]:
    """As that of `prices.iloc[row]`, which lacks its index's name. Any new frame starts at 0."""
    return labels is not None and labels.dtype.kind in "iu" and not labels.name and labels[0] != 0


def _placed(given: Given, calendar: Calendar, recent: np.ndarray, names: pd.Index) -> Arrived:
    """Without the rows that are known already."""
    members, values, labels = given
    if calendar.unit == "number" and _are_numbers(labels):
        labels = labels.rename(calendar.index.name)
    times = None if labels is None or calendar.unit == "row" else as_times(labels)
    if times is None:
        values = values[:, _known_without_dates(given, calendar, recent, names) :]
        return Arrived(members, values, calendar.following(values.shape[1]))
    if (times.dtype.kind in "iu") != (calendar.unit == "number"):
        raise InputError(f"The new rows are not labelled like the last one, {calendar.label(-1)}.")
    order, times = sorted_by_time(times)
    keys, kept = calendar.keys(times), calendar.keys(calendar.index[-recent.shape[1] :])
    old, new = (keys >= kept[0]) & (keys <= kept[-1]), keys > kept[-1]
    if old.any():
        places = kept.get_indexer(keys[old])
        places = np.where(places < 0, 0, places - len(kept))
        _require_as_known(
            Given(members, values[:, order[old]], times[old]), places, calendar, recent, names
        )
    if not new.any():
        return Arrived(members, values[:, :0], calendar)
    return _with_gaps(members, values[:, order[new]], times[new], calendar)


def _with_gaps(
    members: np.ndarray, values: np.ndarray, times: pd.Index, calendar: Calendar
) -> Arrived:
    skipped, dates = gaps_before(calendar, times), replace(calendar, index=calendar.then(times))
    rows = np.cumsum(skipped + 1) - 1
    require_room(len(members), int(rows[-1]) + 1, values.shape[2])
    spaced = np.full((len(members), rows[-1] + 1, values.shape[2]), np.nan)
    spaced[:, rows] = values
    for row in np.flatnonzero(skipped > _USUAL_GAP)[:1]:
        warn(
            f"{dates.label(row)} is followed by {dates.label(row + 1)}. The {skipped[row]:,} rows "
            "between them count as missing.",
            DataWarning,
        )
    pieces = [index := dates.index[1:]]
    for row in np.flatnonzero(skipped):
        before = replace(calendar, index=calendar.index.append(index[:row]))
        pieces.append(before.future(int(skipped[row])))
    return Arrived(members, spaced, replace(calendar, index=index.append(pieces[1:]).sort_values()))


def arrivals(
    data: Data | PanelData, at: Positions, recent: np.ndarray, *, single: bool
) -> tuple[list[Arrived], Positions]:
    """The new rows, and where the members stand after them. `recent` holds their last rows."""
    found, calendars, numbers, known = [], list(at.calendars), at.calendar.copy(), None
    for members, values, labels in given_rows(data, at, single=single):
        values = np.broadcast_to(values, (len(members), *values.shape[1:]))
        for number in np.unique(at.calendar[members]).tolist() if values.shape[1] else ():
            own, calendar = at.calendar[members] == number, at.calendars[number]
            some = Given(members[own], values[own], labels)
            arrived = _placed(some, calendar, recent[some.members], at.names)
            if arrived.values.shape[1] == 0:
                known = calendar
                continue
            found.append(arrived)
            numbers[some.members] = len(calendars)
            index = calendar.index.append(arrived.calendar.index)
            calendars.append(replace(calendar, index=index))
    if known and not found:
        raise InputError(
            f"None of these rows is new: those up to {known.label(-1)} have been taken in already."
        )
    calendars, numbers = merged(calendars, numbers)
    return found, at._replace(calendars=calendars, calendar=numbers)
