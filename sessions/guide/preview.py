"""How a proposed target would compare the sample run with the observations. Nothing is saved."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import number
from climtune.engine.fields.field import Field
from climtune.engine.fields.units import magnitude_warning
from climtune.engine.notes import Concern, by_harm, concern_of
from climtune.engine.objective.scores import latitude_rows
from climtune.engine.views.fields.points import is_curve, level_means, level_plot, point_figure, profile, with_units
from climtune.engine.views.fields.series import curves_plot
from climtune.engine.views.figures import Bars, Figure, Page, Series
from climtune.sessions.guide.targets import sample_pattern
from climtune.sessions.outputs.coverage import reading_note
from climtune.sessions.outputs.fields.build import build_field
from climtune.sessions.outputs.measure import measure
from climtune.sessions.store.scratch import Scratch
from climtune.sessions.store.workspace import Workspace


def _field_figure(field: Field) -> Figure:
    values = field.values[0]
    rmse = f"RMSE {number(float(field.rmse(values)), 3)} {field.units}".rstrip()
    if is_curve(field):
        return curves_plot(field, {"sample run": values})
    if field.tiles.levels and not field.is_series and len(latitude_rows(field)) == 1:
        observed = profile(field, "observed", level_means(field, field.observed))
        lines = [profile(field, "sample run", level_means(field, values))]
        lines.append(Series(observed.label, observed.x, observed.y, "observed"))
        return level_plot(field, f"{field.name}: {rmse}", with_units(field.name, field), lines)
    return point_figure(field, f"{field.name}, sample run minus observed: {rmse}", values - field.observed)


def _metric_figure(name: str, value: float, reading: Mapping[str, Any], target: Any) -> tuple[Figure, list[str]]:
    """Return bars of the sample run's value, the observations and the target, and any warning on their sizes."""
    shown = {"sample run": value}
    notes = []
    if observed := reading.get("observed"):
        shown["observed"] = fmean(observed)
        notes = magnitude_warning(name, value, shown["observed"], (abs(value), abs(shown["observed"])))
    ends = {"at least": target[0], "at most": target[1]} if isinstance(target, tuple) else {"target": target}
    shown |= {label: end for label, end in ends.items() if end is not None}
    title = f"{name}: " + ", ".join(f"{label} {number(height)}" for label, height in shown.items())
    return Bars(title, reading.get("units", ""), list(shown), {"": list(shown.values())}), notes


def _preview_notes(line: str, notes: Sequence[str]) -> list[str]:
    """Return the preview's notes, with the `line` that says what is compared.

    Faults come before that line, since a small terminal has room for few notes.
    """
    ordered = by_harm(notes)
    faults = [note for note in ordered if concern_of(note).remedy]
    return [*faults, f"Compares {line}.", *ordered[len(faults) :]]


def preview(workspace: Workspace, sample: Path, section: str, name: str, block: Mapping[str, Any]) -> Page:
    """Return a page that compares the sample run with the observations, as the proposed target would.

    Raise `InputError` if the comparison cannot be made. A target with several seasons is shown for the first.
    """
    trial = dict(block)
    if files := block.get("file"):
        trial["file"] = [sample_pattern(sample, file) for file in ([files] if isinstance(files, str) else files)]
    scratch = Scratch(workspace, workspace.file.edited({(section, name): trial}))
    key = next(key for key in scratch.settings.measured if key not in workspace.settings.measured)
    measured = scratch.settings.measured[key]
    own_name = key.partition(" ")[2]
    if not measured.file:
        raise InputError("It is not read from a file, so there is nothing to compare.")
    run = scratch.run_in(sample.absolute().parent)
    run.metrics, run.readings = measure(scratch, run, [key], {})
    reading = run.readings[key]
    if fault := reading.get("gap") or reading.get("unmatched"):
        raise InputError(f"It cannot be compared: {fault}.")
    notes = [reading_note(own_name, note) for note in [*reading.get("notes", ()), *reading.get("assumed", ())]]
    if section == "metrics":
        figure, warnings = _metric_figure(own_name, run.metrics[own_name], reading, getattr(measured, "target", None))
        return Page([figure], _preview_notes(reading["line"], [*Concern.COMPARISON.of_all(warnings), *notes]))
    parts, field_notes = build_field(scratch, key, [run])
    return Page([_field_figure(part) for part in parts], _preview_notes(reading["line"], [*field_notes, *notes]))
