"""Compares how much time, and how much of the globe, each run's output covers; and gathers what was assumed of it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from climtune.engine.base.words import is_warning, listing, number, on_behalf_of, share
from climtune.engine.notes import Concern
from climtune.sessions.store.ledger import RunRecord

# Runs are held to what this share of them reach, so that a few longer ones condemn no others.
REACHED_BY = 1 / 3
# A run may be shorter than the usual length by this share of one record, within the two limits below.
RECORD = 0.6
# The largest share of the usual length or area that a run may lack. A run longer by more than this is warned of.
MOST = 0.05
# A run may always lack this share of the usual length, which allows for leap days.
LEAP_DAYS = 0.003
# How many notes on the reading of output are shown. The rest are only counted.
MOST_NOTES = 8
# Notes that tell of a likely fault in what was read. They are known by their words, since sessions keep them as text.
_SUSPECT = re.compile(
    "overlap in time|so all of it was used|Not all the time is there|only one face|zeros counted|and so counted"
    "|too high over mountains|has no position, so"
)


def _is_suspect(note: str) -> bool:
    return is_warning(note) or bool(_SUSPECT.search(note))


def reading_note(subject: str, note: str, where: str = "") -> str:
    """Return a note on how a target was read, marked as a likely fault or as an assumption."""
    concern = Concern.COMPARISON if _is_suspect(note) else Concern.ASSUMPTION
    return concern.of(on_behalf_of(subject + where, note), identity=on_behalf_of(subject, note))


def suspect_first(notes: Iterable[str]) -> list[str]:
    return sorted(notes, key=lambda note: not _is_suspect(note))


def _extents(runs: Sequence[RunRecord], recipes: Mapping[str, str]) -> dict[str, dict[str, list[float]]]:
    """Return each output's [length in time, number of records, area], by target key and then by run id."""
    extents: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for run in runs:
        for key, reading in run.readings.items():
            if "extent" in reading and recipes.get(key) == reading["recipe"]:
                extents[key][run.id] = reading["extent"]
    return extents


def _usual(extents: Sequence[list[float]], k: int) -> list[float]:
    """Return the extent whose element k is reached by the share `REACHED_BY` of the runs."""
    return sorted(extents, key=lambda extent: -extent[k])[int(REACHED_BY * len(extents))]


def short_runs(runs: Sequence[RunRecord], recipes: Mapping[str, str]) -> dict[str, str]:
    """Return, by run id, why each run that covers less time or area than the others is too short."""
    reasons: dict[str, str] = {}
    for key, extents in _extents(runs, recipes).items():
        length, records, _ = _usual(list(extents.values()), 0)
        area = _usual(list(extents.values()), 2)[2]
        slack = length * max(min(RECORD / records, MOST), LEAP_DAYS)
        for run, (run_length, _, covered) in extents.items():
            if run_length < length - slack:
                part = share(float(number(run_length / length, 2)))
                reasons.setdefault(run, f"its {key} covers only {part} of the time that other runs do")
            elif covered < (1 - MOST) * area:
                reasons.setdefault(run, f"its {key} covers only {share(round(covered / area, 2))} of the others' grid")
    return reasons


def coverage_notes(runs: Sequence[RunRecord], recipes: Mapping[str, str]) -> list[str]:
    """Return a warning of runs that are longer than most, and the notes on what was assumed in reading output."""
    notes: list[str] = []
    for key, extents in _extents(runs, recipes).items():
        length = _usual(list(extents.values()), 0)[0]
        if not notes and (longer := [run for run, extent in extents.items() if extent[0] > (1 + MOST) * length]):
            notes.append(f"Warning: the {key} covers more time in {listing(longer)} than in most runs. Set a period.")
    # For each note, the targets and the runs to which it applies. The dicts serve as ordered sets.
    places: dict[str, tuple[dict[str, None], dict[str, None]]] = defaultdict(lambda: ({}, {}))
    for run in runs:
        for key, reading in run.readings.items():
            if key not in recipes:
                continue
            for note in [*reading.get("notes", ()), *reading.get("assumed", ())]:
                names, ids = places[note]
                names[key.partition(" ")[2]] = None
                ids[run.id] = None
    for note in suspect_first(places)[:MOST_NOTES]:
        names, ids = places[note]
        where = f" in {listing(ids, 3)}" if len(ids) < len(runs) else ""
        notes.append(reading_note(listing(names, 3), note, where))
    if len(places) > MOST_NOTES:
        more = f"{len(places) - MOST_NOTES} more things were assumed. `climtune inspect` shows them."
        notes.append(Concern.ASSUMPTION.of(more))
    return Concern.COMPARISON.of_all(notes)
