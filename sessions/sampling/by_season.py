"""The rules that match the sides by the part of the year, whatever their years."""

from collections.abc import Sequence

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.sessions.netcdf.source import CYCLE
from climtune.sessions.sampling.intervals import Intervals
from climtune.sessions.sampling.question import Question, Side
from climtune.sessions.sampling.schedule import (
    Matching,
    Members,
    Schedule,
    all_steady,
    each_sides_dates,
    first_month,
    interval_length,
    partly_matched,
    record_by_record,
)
from climtune.sessions.sampling.seasonal import Folded, SharedYear
from climtune.sessions.sampling.spans import (
    common_parts,
    containing,
)


def _shared_years(sides: Sequence[Side], folded: dict[int, Folded]) -> tuple[dict[int, SharedYear], list[str]]:
    """Return the part of the year that counts for each dated side, and a warning if they have none in common."""
    alone = {k: SharedYear.of([own]) for k, own in folded.items()}
    matched = [k for k in folded if not sides[k].own_season]
    if len(matched) < 2:
        return alone, []
    shared = SharedYear.of([folded[k] for k in matched])
    if shared.months > 0:
        return alone | dict.fromkeys(matched, shared), []
    covers = ", and ".join(f"{sides[k].name} {sides[k].dates}" for k in matched[:2])
    return alone, [
        f"Warning: the two sides share no part of the year, and are compared as they are. They cover: {covers}."
    ]


def _folded_sides(sides: Sequence[Side]) -> tuple[dict[int, Floats], dict[int, Folded]]:
    """Return the spans of the dated sides, and the same folded onto one year, by the sides' positions."""
    spans = {k: side.spans() for k, side in enumerate(sides) if side.times is not None}
    return spans, {k: Folded.of(own, sides[k].calendar) for k, own in spans.items()}


def _part_of_year_text(sides: Sequence[Side], years: dict[int, SharedYear], folded: dict[int, Folded]) -> str:
    was_cut = any((years[k].share_of(own) < 0.5).any() for k, own in folded.items())
    return each_sides_dates(sides) + (", in the part of the year that both cover" if was_cut else "")


def by_season(question: Question, sides: Sequence[Side]) -> Matching:
    """Matches means or seasonal cycles by the part of the year, whatever the years."""
    spans, folded = _folded_sides(sides)
    years, notes = _shared_years(sides, folded)
    weights = {k: years[k].weights(stretches) for k, stretches in folded.items()}
    # The first side's calendar says how long each month is, for all that cover the same part of the year.
    first = next(iter(folded))
    lengths = np.bincount(folded[first].month, weights[first], 12).astype(float)
    same_months = all(year is years[first] for year in years.values())
    is_cycle = question.every == CYCLE
    takes_extremes = any(side.variable.reduction != "mean" for side in sides)
    monthly = is_cycle or (same_months and not all_steady(sides) and not takes_extremes)
    slots = np.flatnonzero(lengths) if monthly else np.zeros(1, dtype=int)

    members = [Members.chart(len(slots))] * len(sides)
    for k, stretches in folded.items():
        weight = weights[k]
        if years[k] is years[first]:
            weight = weight * (lengths / np.maximum(np.bincount(stretches.month, weight, 12), 1e-300))[stretches.month]
        group = stretches.month if monthly else np.zeros(len(weight), dtype=int)
        members[k] = Members.of(slots, group, containing(spans[k], stretches.spans.mean(axis=1)), weight)
        notes += partly_matched(sides[k], spans[k], stretches.spans, years[k].share_of(stretches))
    if takes_extremes and not all_steady(sides):
        notes.append("Warning: the gaps change with time, and each cell's extreme takes no account of that. Add every.")
    schedule = Schedule(
        slots if is_cycle else np.zeros(len(slots), dtype=int),
        lengths[slots] if monthly else np.ones(1),
        members,
        range(len(sides)),
        Intervals.cycle() if is_cycle else None,
    )
    return Matching([schedule], _part_of_year_text(sides, years, folded), notes)


def each_in_its_own_years(question: Question, sides: Sequence[Side]) -> Matching:
    """Match sides whose years differ, for a statistic that each takes over its own years.

    Each side is masked by what the others have in the same calendar month.
    """
    spans, folded = _folded_sides(sides)
    years, notes = _shared_years(sides, folded)
    schedules = [record_by_record(sides, k) for k in range(len(sides)) if k not in spans]
    dated = [sides[k] for k in spans]
    for k, side_spans in spans.items():
        calendar = sides[k].calendar
        intervals = Intervals.over(
            side_spans, calendar, interval_length(question, sides), first_month(question.season, dated)
        )
        cut = Folded.of(common_parts([side_spans], intervals.spans.ravel()), calendar)
        shares = years[k].share_of(cut)
        kept = shares > 0.5 * shares.max()
        parts = cut.spans[kept]
        used, interval = np.unique(containing(intervals.spans, parts.mean(axis=1)), return_inverse=True)
        record = containing(side_spans, parts.mean(axis=1))
        members = [Members.chart(len(parts))] * len(sides)
        members[k] = Members.of(record, record, record, np.ones(len(record)))
        for j in (j for j in folded if j != k and not sides[j].variable.steady and years[j] is years[k]):
            theirs = containing(spans[j], folded[j].spans.mean(axis=1))
            members[j] = Members.of(cut.month[kept], folded[j].month, theirs, folded[j].days)
        repeats = np.bincount(interval, (cut.days * shares)[kept]) / np.bincount(interval, years[k].weights(cut)[kept])
        schedules.append(Schedule(interval, cut.days[kept], members, [k], intervals[used], repeats=repeats))
    return Matching(schedules, _part_of_year_text(sides, years, folded), notes)
