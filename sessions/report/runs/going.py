"""The runs that are still going, from the output that they have written so far. None of it is kept or analysed."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from climtune.engine.base import progress
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count, number
from climtune.engine.views.figures import Board, Column, Page, Plot, Row, Series, Table, View, level_line
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.scratch import Scratch
from climtune.sessions.store.workspace import Workspace

if TYPE_CHECKING:
    from climtune.sessions.outputs.fields.courses import Course

HELP = (
    "What the running models have written so far, beside the observations and some finished runs. Any target that is "
    "read from files is shown as a series of its mean over its region and levels. The table has each run's latest "
    "value, and how far that lies from the median of the finished runs at the same date; the farthest comes first. "
    "The runs are shown from their start, and without any anomaly, to which the observations are shifted instead. "
    "None of this enters an analysis.\nThe page is read again every half minute. c cancels the run under the cursor."
)
# At most this many running runs are shown, since every look reads their files again.
MOST_READ = 40
# At most this many finished runs are drawn for comparison.
MOST_FINISHED = 8
# More lines than this cannot be told apart, so the rest share one.
MOST_NAMED = 3


@dataclass(frozen=True)
class _Going:
    """A run with its output so far, or with the reason why there is none."""

    run: RunRecord
    course: "Course | None" = None
    reason: str = ""
    departure: float = float("nan")


def _running(workspace: Workspace) -> list[RunRecord]:
    """Return the runs that may be writing output.

    A run that the user starts by hand counts as queued until it is done.
    """
    ledger = workspace.ledger
    by_hand = [run for run in ledger.having("queued") if run.batch and ledger.batches[run.batch].kind == "manual"]
    return [*ledger.having("running"), *by_hand]


def _finished(workspace: Workspace, scratch: Scratch, key: str) -> "list[Course]":
    """Return the courses of the first finished run, which is usually the default, and of the latest."""
    from climtune.sessions.outputs.fields.courses import course_of

    done = [run for run in workspace.ledger.having("done") if not run.configuration and run.included is not False]
    settings = workspace.settings.recipes[key], workspace.settings.against.get(key)
    courses = []
    for run in progress.each("Reading finished runs", [*done[:1], *done[1:][1 - MOST_FINISHED :]]):
        with suppress(InputError):
            read = partial(course_of, scratch, run, key)
            courses.append(workspace.memo.get("course", repr((run.id, run.sources, settings)), read, keep=50))
    return courses


def _read(scratch: Scratch, run: RunRecord, key: str, finished: "Sequence[Course]") -> _Going:
    """Read a run's output so far, and measure its departure from the finished runs."""
    from climtune.sessions.outputs.fields.courses import course_of

    try:
        course = course_of(scratch, run, key)
    except InputError as error:
        return _Going(run, reason=f"{run.id}: {error}")
    return _Going(run, course, departure=course.departure_from(finished))


def _table(going: Sequence[_Going]) -> Table:
    rows = []
    for each in going:
        if each.course is None:
            rows.append(Row([each.run.id, "no output", "-", "-"], "dim", note=each.reason, key=each.run.id))
        else:
            cells = [each.course.dates[-1], number(each.course.values[-1]), number(each.departure, 2)]
            rows.append(Row([each.run.id, *cells], key=each.run.id))
    return Table("Going", [Column(title) for title in ("run", "up to", "value", "off by")], rows)


def _plot(workspace: Workspace, key: str, going: Sequence[_Going], finished: "Sequence[Course]") -> Plot | None:
    from climtune.engine.views.runs import joined

    lines = [Series(each.run.id, each.course.years, each.course.values, "line") for each in going if each.course]
    courses = [*finished, *(each.course for each in going if each.course)]
    if not courses:
        return None
    longest = max(courses, key=lambda course: len(course.years))
    series = lines[:MOST_NAMED]
    if rest := lines[MOST_NAMED:]:
        series.append(joined(f"{len(rest)} more", rest, "line"))
    if finished:
        earlier = [Series("", course.years, course.values) for course in finished]
        series.append(joined(count(len(finished), "finished run"), earlier, "guide"))
    measured = workspace.settings.measured[key]
    target = getattr(measured, "target", None)
    if longest.observed and measured.anomaly:
        series.append(Series("observed, shifted", longest.years, longest.with_observed_about_it().observed, "observed"))
    elif longest.observed:
        series.append(Series("observed", longest.years, longest.observed, "observed"))
    elif isinstance(target, float) and measured.time == "mean" and not measured.anomaly:
        series.append(replace(level_line("target", longest.years, target), style="observed"))
    name = key.partition(" ")[2]
    y_label = f"{name} ({longest.units})" if longest.units else name
    return Plot(f"{name} so far", "date", y_label, series, dates=longest.dates, times=longest.years)


def _page(workspace: Workspace, key: str) -> Page:
    running = [run for run in _running(workspace) if key in workspace.settings.of(run.configuration).recipes]
    if not running:
        return Page([], ["No run is going. While some are, their output so far is shown here."])
    scratch = Scratch(workspace)
    finished = _finished(workspace, scratch, key)
    going = [_read(scratch, run, key, finished) for run in progress.each("Reading", running[:MOST_READ])]
    going.sort(key=lambda each: -abs(each.departure) if math.isfinite(each.departure) else 1)
    board = Board({"table": _table(going), "plot": _plot(workspace, key, going, finished)})
    notes = [f"Only the first {MOST_READ} of {len(running)} runs are read."] if running[MOST_READ:] else []
    return board.page({0: board.beside((4, "table"), (5, "plot")), 110: board.beside((1, "table"), (2, "plot"))}, notes)


def going_views(workspace: Workspace) -> list[View]:
    series_first = sorted(workspace.settings.recipes, key=lambda key: not key.startswith("series"))
    keys = {key.partition(" ")[2]: key for key in series_first}
    if not keys:
        page = Page([], ["No target is read from the model's files, so there is no output to watch."])
        return [View("runs", "going", HELP, lambda _: page)]
    return [View("runs", "going", HELP, lambda name: _page(workspace, keys[name]), list(keys))]
