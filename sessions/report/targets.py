"""The Targets pane: everything that is wanted as tables that can be edited, with how near the best run comes."""

from collections.abc import Mapping, Sequence

from climtune.engine.base.words import HELD_OUT, listing
from climtune.engine.views.figures import Column, Page, Prose, Row, Table, Tone, View
from climtune.sessions.outputs.values import comparison_lines
from climtune.sessions.report.findings import Standing
from climtune.sessions.report.options import cell, setting_rows
from climtune.sessions.settings.fields import FieldSettings, Measured, SeriesSettings
from climtune.sessions.settings.objective import CONFIDENCE, MetricSettings
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.workspace import Workspace

_RESULTS = " R² is the share of a target's variance that the emulator predicts for runs that it has not seen."
TARGETS_HELP = (
    "What the model should match. obs_error is the uncertainty of the observation, and tolerance is the error "
    "that you accept in the model; both are standard deviations. The weight counts in choosing the best run, "
    "and a weight of 0 switches a metric off. A watched metric is shown and never tuned. A target can be a range, like "
    "[0, 1], or [0, null] for one with an open end. A constraint must lie in its range, with the confidence given, "
    "whatever that costs the rest. A formula, like rsnt - rlut, computes a metric from others. The value and the "
    "error are those of the best run." + _RESULTS
)
FIELDS_HELP = (
    "Maps to match. Each is averaged to tiles of so many degrees. A field's weight says how much it counts beside "
    "the others, and a regional weight multiplies the bias there before it is squared. The tolerance is the RMS "
    "error that you accept; left at 0, a field is judged against the reference run's error. The RMSE is the best "
    "run's." + _RESULTS
)
SERIES_HELP = (
    "Time series to match. Each is averaged over intervals of every, like 1 year, or over the twelve months of the "
    "cycle. An anomaly is taken from each side's own mean over a period, like 1850 to 1900, or from its cycle. A "
    "series counts as one target, and its tolerance is the RMS error that you accept; left at 0, it is judged against "
    "the reference run's error. The RMSE is the best run's." + _RESULTS + "\nn adds a series."
)
PERIODS_HELP = (
    "A weight multiplies the bias in a period before it is squared, and 0 leaves the period out. It may be for dates "
    "like 1850 to 1900, a season like DJF, a level, or a single point. Where several apply, they are multiplied."
    "\nn adds a weight, and delete removes one."
)
COMPARED_HELP = (
    "What each target that is read from files compares: the dates, the share of the area, the levels and the units. "
    "Where the runs differ, this is what holds for most of them."
)
ERRORS_HELP = (
    "What is known of the errors, beyond each target's own. The two covariances name square tables, with metrics in "
    "the header and the first column. What is left empty is estimated from the runs."
)
# With more compared targets than this, each row's note also says what it compares.
FEW_TARGETS = 4
ERRORS = {
    "covariance": "table of the covariances of the targets' errors",
    "noise_covariance": "table of the covariances from run to run",
    "obs_weather": "noise variance of the observations, over a run's",
    "structural_error": "the model's own error, in stated errors",
    "years": "years in a run, for columns like clt_sd",
}


def _held_out_notes(targets: Mapping[str, Measured], standing: Standing) -> list[str]:
    held = []
    for name, target in targets.items():
        if target.hold_out is True:
            held.append(name)
        elif target.hold_out:
            cells = standing.targets.get(f"field {name}{HELD_OUT}")
            held.append(f"{target.hold_out.name} of {name}" + (f" (RMSE {cells[0]})" if cells else ""))
    return [f"Held out of the tuning: {listing(held)}."] if held else []


def _compared(workspace: Workspace, kind: str) -> dict[str, str]:
    """Return a line on what each target of a kind compares, by name. `kind` is "metric", "field" or "series"."""
    prefix = f"{kind} "
    return {
        key.removeprefix(prefix): line for key, line in comparison_lines(workspace).items() if key.startswith(prefix)
    }


def _own_line(name: str, compared: Mapping[str, str]) -> str:
    """Return what a target compares, as its row's note, if the lines below the table may not all fit."""
    return compared.get(name, "") if len(compared) > FEW_TARGETS else ""


def _target_notes(headline: str, compared: Mapping[str, str]) -> list[str]:
    notes = [f"With these targets: {headline}."] if headline else []
    return [*notes, *(f"{name}: {line}" for name, line in compared.items())]


def _result_columns(workspace: Workspace, *titles: str) -> list[Column]:
    """Return the columns for results, or none before a run has finished.

    They are there from the first finished run on, so that the settings do not move while an analysis is awaited.
    """
    return [Column(title) for title in titles] if workspace.ledger.having("done") else []


def _result_cells(standing: Standing, key: str, columns: Sequence[Column]) -> Sequence[str]:
    cells = standing.targets.get(key) or standing.targets.get(key + HELD_OUT) or ["-"] * len(columns)
    return cells[: len(columns)]


def _tone(target: MetricSettings | FieldSettings | SeriesSettings) -> Tone:
    """Dim a target that has no say in the tuning."""
    return "dim" if target.role == "watch" or target.hold_out is True or not target.weight else ""


def _title(kind: str, standing: Standing) -> str:
    return f"{kind}, and the best run {standing.best}" if standing.best else kind


def _metric_cells(m: MetricSettings, observed: str) -> list[str]:
    target = flow(m.target) if isinstance(m.target, tuple) else cell(m.target)
    if m.obs and not target:
        target = f"{observed} (obs)" if observed else "from obs"
    confidence = m.confidence or (CONFIDENCE if m.role == "constraint" else None)
    return [target, cell(m.obs_error), cell(m.tolerance), cell(m.weight), m.role, m.units, m.formula, cell(confidence)]


def _targets(workspace: Workspace, headline: str, standing: Standing) -> Page:
    compared = _compared(workspace, "metric")
    results = _result_columns(workspace, "value", "error", "R²")
    columns = [
        Column("metric"),
        *results,
        *(Column(key, key) for key in ("target", "obs_error", "tolerance", "weight")),
    ]
    columns += [
        Column("role", "role", ("tune", "watch", "constraint")),
        *(Column(key, key) for key in ("units", "formula", "confidence")),
    ]
    rows = [
        Row(
            [
                name,
                *_result_cells(standing, f"metric {name}", results),
                *_metric_cells(m, standing.observed.get(name, "")),
            ],
            _tone(m),
            ("metrics", name),
            note=m.description or _own_line(name, compared),
        )
        for name, m in workspace.settings.metrics.items()
    ]
    notes = [*_target_notes(headline, compared), *_held_out_notes(workspace.settings.metrics, standing)]
    if not rows:
        notes.append("There are no scalar metrics yet. Press n to add one.")
    return Page([Table(_title("Metrics", standing), columns, rows, "metrics")], notes)


def _fields(workspace: Workspace, headline: str, standing: Standing) -> Page:
    compared = _compared(workspace, "field")
    keys = ("weight", "tiles", "tolerance", "obs_error")
    results = _result_columns(workspace, "RMSE", "R²")
    columns = [
        Column("field"),
        *results,
        *(Column(key, key) for key in keys),
        Column("role", "role", ("tune", "watch")),
    ]
    rows = [
        Row(
            [
                name,
                *_result_cells(standing, f"field {name}", results),
                cell(f.weight),
                flow(f.tiles if f.tiles[1:] else f.tiles[0]),
                cell(f.tolerance),
                cell(f.obs_error),
                f.role,
                f.variable,
                flow(f.file) if f.file[1:] else "".join(f.file),
            ],
            _tone(f),
            ("fields", name),
            note=f.description or _own_line(name, compared),
        )
        for name, f in workspace.settings.fields.items()
    ]
    table = Table(
        _title("Fields", standing), [*columns, Column("variable", "variable"), Column("file", "file")], rows, "fields"
    )
    notes = [*_target_notes(headline, compared), *_held_out_notes(workspace.settings.fields, standing)]
    if not rows:
        notes.append("There are no maps to match yet. Press n to add one.")
    return Page([table], notes)


def _series(workspace: Workspace, headline: str, standing: Standing) -> Page:
    compared = _compared(workspace, "series")
    results = _result_columns(workspace, "RMSE", "R²")
    columns = [
        Column("series"),
        *results,
        *(Column(key, key) for key in ("weight", "every", "anomaly", "tolerance", "obs_error")),
    ]
    columns += [Column("role", "role", ("tune", "watch")), Column("variable", "variable"), Column("file", "file")]
    rows = []
    for name, s in workspace.settings.series.items():
        cells = [name, *_result_cells(standing, f"field {name}", results)]
        cells += [cell(s.weight), s.every, " to ".join(s.anomaly), cell(s.tolerance), cell(s.obs_error), s.role]
        cells += [s.variable, flow(s.file) if s.file[1:] else s.file[0]]
        rows.append(Row(cells, _tone(s), ("series", name), note=s.description or _own_line(name, compared)))
    notes = [*_target_notes(headline, compared), *_held_out_notes(workspace.settings.series, standing)]
    if not rows:
        notes.append("There are no series to match yet. Press n to add one.")
    return Page([Table(_title("Series", standing), columns, rows, "series")], notes)


def _period_weights(workspace: Workspace, headline: str) -> Page:
    rows = [
        Row([period, name, cell(weight)], "dim" if weight == 1 else "", ("series", name, "period_weights", period))
        for name, series in workspace.settings.series.items()
        for period, weight in series.period_weights.items()
    ]
    table = Table("Period weights", [Column("period"), Column("series"), Column("weight", "")], rows, "period_weights")
    how = "Press n to weight a period. To weight one date, go to Biases, put the cursor on it, and press + or -."
    return Page([table], [*_target_notes(headline, {}), how])


def _comparisons(workspace: Workspace) -> Page:
    return Page([Prose("What is compared", [f"{key}: {line}" for key, line in comparison_lines(workspace).items()])])


def _region_weights(workspace: Workspace) -> Page:
    settings = workspace.settings
    rows = []
    for name, f in settings.fields.items():
        for region in dict.fromkeys([*f.region_weights, *f.regions, *settings.regions, "land", "sea"]):
            weight = f.region_weights.get(region, 1.0)
            rows.append(
                Row(
                    [name, region, cell(weight)],
                    "dim" if weight == 1 else "",
                    ("fields", name, "region_weights", region),
                )
            )
    table = Table("Regional weights", [Column("field"), Column("region"), Column("weight", "")], rows)
    return Page([table], ["To weight a tile or a station, go to Biases, put the cursor on it, and press + or -."])


def _errors(workspace: Workspace, headline: str) -> Page:
    table = Table(
        "Errors", [Column("setting"), Column("value", ""), Column("meaning")], setting_rows(workspace, ERRORS)
    )
    return Page([table], _target_notes(headline, {}))


def target_views(workspace: Workspace, headline: str, standing: Standing) -> list[View]:
    """Return the views of the Targets pane, beginning with a kind of target that the session has."""
    settings = workspace.settings
    metrics = [View("targets", "metrics", TARGETS_HELP, lambda _: _targets(workspace, headline, standing))]
    fields = [View("targets", "fields", FIELDS_HELP, lambda _: _fields(workspace, headline, standing))]
    series = [View("targets", "series", SERIES_HELP, lambda _: _series(workspace, headline, standing))]
    rest = [View("targets", "errors", ERRORS_HELP, lambda _: _errors(workspace, headline))]
    if settings.fields:
        fields.append(View("targets", "regional weights", FIELDS_HELP, lambda _: _region_weights(workspace)))
    if comparison_lines(workspace):
        rest.append(View("targets", "compared", COMPARED_HELP, lambda _: _comparisons(workspace)))
    if not settings.series:
        first = [*fields, *metrics] if settings.fields and not settings.metrics else [*metrics, *fields]
        return [*first, *rest, *series]
    series.append(View("targets", "period weights", PERIODS_HELP, lambda _: _period_weights(workspace, headline)))
    kinds = [(settings.metrics, metrics), (settings.fields, fields), (settings.series, series)]
    present = [view for targets, views in kinds if targets for view in views]
    absent = [view for targets, views in kinds if not targets for view in views]
    return [*present, *absent, *rest]
