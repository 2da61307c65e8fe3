"""Gathers the runs' comparisons into one field or series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from climtune.engine.base import limits, progress
from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count
from climtune.engine.fields.field import Field
from climtune.engine.fields.regions import Tiles
from climtune.engine.fields.units import SIGN_CURE, magnitude_warning, sign_warning
from climtune.engine.notes import Concern
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.source import fingerprint
from climtune.sessions.outputs.comparing import Pairing, RunOutput, kept_comparison
from climtune.sessions.outputs.coverage import reading_note
from climtune.sessions.outputs.fields.holding_out import split
from climtune.sessions.outputs.fields.native import native_of
from climtune.sessions.outputs.fields.points import Points
from climtune.sessions.outputs.fields.weights import weighted
from climtune.sessions.outputs.observations import products
from climtune.sessions.outputs.values import check_matched
from climtune.sessions.sampling.comparison import Comparison
from climtune.sessions.sampling.intervals import Intervals
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

# Signs are compared only if each side's mean exceeds this share of its mean magnitude.
CLEAR_OF_ZERO = 0.7
# Patterns are compared only if there are at least this many points.
FEWEST_POINTS = 6
# A pattern correlation below this gives a warning.
ANTICORRELATED = -0.3


@dataclass(frozen=True)
class _Built:
    field: Field | None
    notes: Sequence[str] = ()
    intervals: Intervals | None = None


def _likeness_warnings(field: Field, model: Floats, is_difference: bool) -> list[str]:
    """Return warnings if the model's values seem to have the wrong units or sign.

    Anomalies and trends may well differ from the observed in size and sign, so those are not checked.
    """
    if is_difference:
        return []
    area = field.tile_area
    both = np.array([model, field.observed])
    means = both @ area
    magnitudes = np.abs(both) @ area
    notes = magnitude_warning(
        field.name, float(means[0]), field.observed_mean, (float(magnitudes[0]), float(magnitudes[1]))
    )
    if not notes and (np.abs(means) > CLEAR_OF_ZERO * magnitudes).all():
        notes = sign_warning(field.name, *means.tolist())
    anomalies = both - means[:, None]
    (model_variance, covariance), (_, observed_variance) = (anomalies * area) @ anomalies.T
    both_vary = min(model_variance, observed_variance) > (1e-3 * magnitudes.max()) ** 2
    if notes or not both_vary or (area > 0).sum() < FEWEST_POINTS:
        return notes
    correlation = covariance / np.sqrt(model_variance * observed_variance)
    if correlation < ANTICORRELATED:
        other = "are the dates shifted" if field.is_series else "is one upside down, or shifted in longitude"
        cure = f"Check its sign. {SIGN_CURE} Or {other}?"
        return [f"Warning: {field.name} has a correlation of {correlation:.2f} with the observed. {cure}"]
    return notes


def _inputs(run: RunRecord, key: str) -> str:
    return run.readings.get(key, {}).get("inputs", "")


def _comparisons(workspace: Workspace, key: str, runs: Sequence[RunRecord]) -> list[Comparison | None]:
    """Return each run's comparison, or None where it has none. Those of the last build are not loaded again."""
    loaded: dict[tuple[str, str], Comparison | None] = workspace.memo.get(f"comparisons of {key}", "", dict)
    wanted = [(run.id, _inputs(run, key)) for run in runs]
    for gone in loaded.keys() - set(wanted):
        del loaded[gone]
    for run, name in zip(progress.each(f"Gathering the {key}", runs), wanted, strict=True):
        if loaded.get(name) is None:
            compared = kept_comparison(workspace, run, key)
            loaded[name] = compared.comparison if compared else None
    return [loaded[name] for name in wanted]


def _typical(runs: Sequence[RunRecord], comparisons: Sequence[Comparison | None]) -> int | None:
    """Return the position of the run that sets the points and the observed values.

    It is the first of the runs with the most points. Runs of the main configuration are preferred.
    """
    point_counts = {
        k: np.isfinite(comparison.values[0]).sum() for k, comparison in enumerate(comparisons) if comparison is not None
    }
    return max(point_counts, key=lambda k: (not runs[k].configuration, point_counts[k]), default=None)


def _usable(values: Floats) -> Floats:
    """Return the values, shape (runs, points), with all NaN for each run that has far more gaps than usual.

    A point is dropped if any run lacks it, so such a run would cost every other run those points.
    """
    holes = np.isnan(values).sum(axis=1)
    usual = np.median(holes[holes < values.shape[1]])
    return np.where((holes > 1.2 * usual + 0.1 * values.shape[1])[:, None], np.nan, values)


def _lost_points(name: str, points: Points, kept: Bools, has_region: bool) -> list[str]:
    """Return a note of how many points are left out for lack of data, unless such gaps are to be expected."""
    in_layout = points.index >= 0
    lost = int((in_layout & ~kept).sum())
    if not lost or (has_region and isinstance(points.layout, Tiles)) or points.stations is not None:
        return []
    noun = "tiles" if isinstance(points.layout, Tiles) else "points"
    return [f"{name}: {lost} of {in_layout.sum()} {noun} lack data, and are left out."]


def _build(workspace: Workspace, key: str, runs: Sequence[RunRecord], data_key: str) -> _Built:
    """Build the unweighted field from the runs' comparisons, on the points at which all sides have data."""
    name = key.partition(" ")[2]
    comparisons = _comparisons(workspace, key, runs)
    if (first := _typical(runs, comparisons)) is None:
        lost = any(_inputs(run, key) for run in runs)
        return _Built(None, [f"The {key} is gone from reduced/, and so is the runs' output."] if lost else [])
    like = comparisons[first]
    assert like is not None
    with Library() as library:
        pairing = Pairing(RunOutput(workspace, library, runs[first]), key)
        points = Points.of(pairing, like)
    if len(points.names) > limits.TILES:
        raise InputError(f"it has {len(points.names):,} points, and the limit is {limits.TILES:,}. Make every longer.")

    missing = np.full(len(points.names), np.nan)
    values = _usable(
        np.array([missing if comparison is None else points.of_run(comparison) for comparison in comparisons])
    )
    present = np.asarray(np.isfinite(values).any(axis=1))
    observed = points.flat(like.values[1:])
    area = points.area(0)
    kept = np.isfinite(values[present]).all(axis=0) & np.isfinite(observed).all(axis=0) & (area > 0)
    kept_in_layout = kept & (points.index >= 0)
    if not kept_in_layout.any():
        raise InputError("the model and the observations have data in no common place.")
    weather = {
        run.id: points.flat(comparison.weather[:, None, None])[:, kept]
        for run, comparison in zip(runs, comparisons, strict=True)
        if comparison is not None and comparison.weather is not None and comparison.weather.shape[1] == len(kept)
    }
    errors = None if like.errors is None else points.flat(like.errors)[kept]
    if errors is not None:
        # A value without a stated error is taken to be as uncertain as the worst that has one.
        errors = np.where(np.isfinite(errors), errors, np.fmax.reduce(errors, initial=0.0))
    stations = points.stations
    field = Field(
        name,
        like.units,
        data_key,
        points.layout,
        [points.names[k] for k in np.flatnonzero(kept).tolist()],
        points.index[kept],
        area[kept] / area[kept_in_layout].sum(),
        observed[:, kept],
        float(np.average(observed.mean(axis=0)[kept_in_layout], weights=points.area(1)[kept_in_layout])),
        values[:, kept],
        cache(lambda: native_of(workspace, key, field, runs, runs[first], points, kept)),
        np.ones(kept.sum()),
        weather=weather,
        outlines=dict(zip(getattr(pairing.measured, "regions", ()), pairing.question.named, strict=True)),
        errors=errors,
        stations=None
        if stations is None
        else np.column_stack([stations.lat, stations.lon])[kept_in_layout[: len(stations)]],
    )

    measured = pairing.measured
    is_difference = bool(measured.anomaly) or measured.time == "trend"
    notes = _likeness_warnings(field, np.median(field.values[present], axis=0), is_difference)
    comparison_notes = dict.fromkeys(
        note for comparison in comparisons if comparison is not None for note in comparison.notes
    )
    notes += [reading_note(name, note) for note in comparison_notes]
    notes += _lost_points(name, points, kept, bool(measured.region))
    if lacking := [run.id for run, has in zip(runs, present, strict=True) if not has and _inputs(run, key)]:
        how_many = count(len(lacking), "run")
        unusable = f"{name} is unusable in {how_many}, such as {lacking[0]}: too much of it is missing."
        notes.append(Concern.RUNS.of(unusable))
    return _Built(field, notes, like.intervals)


def build_field(workspace: Workspace, key: str, runs: Sequence[RunRecord]) -> tuple[list[Field], list[str]]:
    """Return the field or series with this key, like "field swcf", and notes on it. There is none until a run has it.

    A part that is held out is a field of its own.
    """
    kind, _, name = key.partition(" ")
    settings = workspace.settings.vectors[key]
    try:
        products(workspace, settings, settings.obs)
        check_matched(runs, key)
        run_inputs = [(run.id, run.configuration, _inputs(run, key)) for run in runs]
        data_key = fingerprint(workspace.settings.recipes[key], run_inputs)
        built = workspace.memo.get(key, data_key, partial(_build, workspace, key, runs, data_key))
        if built.field is None:
            return [], Concern.RUNS.of_all(built.notes)
        field, warnings = weighted(workspace, built.field, settings, built.intervals)
        parts, leaks = split(workspace, field, settings, built.intervals)
        return parts, Concern.COMPARISON.of_warnings([*built.notes, *warnings, *leaks])
    except InputError as error:
        raise InputError(f'{workspace.file.locate(settings.block, name)}: {kind} "{name}": {error}') from None
