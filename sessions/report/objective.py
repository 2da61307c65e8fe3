"""The Params and Targets panes: everything that is wanted, as tables that can be edited."""

from collections.abc import Mapping

from climtune.engine.base.values import Value
from climtune.engine.base.words import listing, number
from climtune.engine.views.figures import Column, Page, Prose, Row, Table, Tone, View
from climtune.sessions.outputs.values import comparison_lines
from climtune.sessions.settings.fields import Measured
from climtune.sessions.settings.objective import CONFIDENCE, MetricSettings, ParameterSettings
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.workspace import Workspace

PARAMETERS_HELP = (
    "The parameters, and the range within which each may be tuned. Use a log scale for a range that spans "
    "decades. A fixed parameter stays at its default. Changing a range loses no run. An sd is how far you believe "
    "the right value may lie from the default, in the logarithm on a log scale. A formula, like 2 * c8, ties a "
    "parameter to others. A switch has choices in place of a range.\nn adds one, like: closure [cheng, canuto] cheng"
)
TARGETS_HELP = (
    "What the model should match. obs_error is the uncertainty of the observation, and tolerance is the error "
    "that you accept in the model; both are standard deviations. The weight counts in choosing the best run, "
    "and a weight of 0 switches a metric off. A watched metric is shown and never tuned. A target can be a range, like "
    "[0, 1], or [0, null] for one with an open end. A constraint must lie in its range, with the confidence given, "
    "whatever that costs the rest. A formula, like rsnt - rlut, computes a metric from others."
)
FIELDS_HELP = (
    "Maps to match. Each is averaged to tiles of so many degrees. A field's weight says how much it counts beside "
    "the others, and a regional weight multiplies the bias there before it is squared. The tolerance is the RMS "
    "error that you accept; left at 0, a field is judged against the reference run's error."
)
SERIES_HELP = (
    "Time series to match. Each is averaged over intervals of every, like 1 year, or over the twelve months of the "
    "cycle. An anomaly is taken from each side's own mean over a period, like 1850 to 1900, or from its cycle. A "
    "series counts as one target, and its tolerance is the RMS error that you accept; left at 0, it is judged against "
    "the reference run's error.\nn adds a series."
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
RELATIONS_HELP = (
    "A relation, like rh_high <= rh_low, is kept by every design and every answer. So is one like: if closure == "
    "cheng then a <= 0.5. prior_covariance names a square "
    "table of the covariances between parameters, with their names in its header and first column.\nn adds a "
    "relation."
)
ERRORS_HELP = (
    "What is known of the errors, beyond each target's own. The two covariances name square tables, with metrics in "
    "the header and the first column. What is left empty is estimated from the runs."
)
FEW_TARGETS = 4
ERRORS = {
    "covariance": "table of the covariances of the targets' errors",
    "noise_covariance": "table of the covariances from run to run",
    "obs_weather": "noise variance of the observations, over a run's",
    "structural_error": "the model's own error, in stated errors",
    "years": "years in a run, for columns like clt_sd",
}


def cell(value: Value | None) -> str:
    return "" if value is None else number(value, 10)


def _held_out_notes(targets: Mapping[str, Measured]) -> list[str]:
    held = [name if m.hold_out is True else f"{m.hold_out.name} of {name}" for name, m in targets.items() if m.hold_out]
    return [f"Held out of the tuning: {listing(held)}."] if held else []


def _compared(space: Workspace, kind: str) -> dict[str, str]:
    """By name, what each "metric", "field" or "series" compares."""
    prefix = f"{kind} "
    return {key.removeprefix(prefix): line for key, line in comparison_lines(space).items() if key.startswith(prefix)}


def _own_line(name: str, compared: Mapping[str, str]) -> str:
    """A row says what it compares only if there may be no room for all the lines below its table."""
    return compared.get(name, "") if len(compared) > FEW_TARGETS else ""


def _target_notes(headline: str, compared: Mapping[str, str]) -> list[str]:
    notes = [f"With these targets: {headline}."] if headline else []
    return [*notes, *(f"{name}: {line}" for name, line in compared.items())]


def _parameters(space: Workspace) -> Page:
    columns = [Column("parameter"), *(Column(key, key) for key in ("min", "max", "default"))]
    columns += [Column("scale", "scale", ("linear", "log")), Column("fixed", "fixed", ("false", "true"))]
    columns += [Column("sd", "sd"), Column("formula", "formula")]
    if space.settings.switches:
        columns.append(Column("choices", "choices"))

    def cells(name: str, p: ParameterSettings) -> list[str]:
        own = [name, cell(p.min), cell(p.max), cell(p.default), p.scale, flow(p.fixed), cell(p.sd), p.formula]
        return [*own, flow(p.choices) if p.choices else ""][: len(columns)]

    rows = [
        Row(
            cells(name, p),
            "" if p.tuned else "dim",
            ("parameters", name),
            note=" ".join(filter(None, [p.description, p.units and f"({p.units})"])),
        )
        for name, p in space.settings.parameters.items()
    ]
    notes = space.file.warnings() if rows else ["There are no parameters yet. Press n to add one."]
    return Page([Table("Parameters", columns, rows, "parameters")], notes)


def _metric_cells(m: MetricSettings) -> list[str]:
    target = flow(m.target) if isinstance(m.target, tuple) else cell(m.target) or "from obs" * bool(m.obs)
    confidence = m.confidence or (CONFIDENCE if m.role == "constraint" else None)
    return [target, cell(m.obs_error), cell(m.tolerance), cell(m.weight), m.role, m.units, m.formula, cell(confidence)]


def _targets(space: Workspace, headline: str) -> Page:
    compared = _compared(space, "metric")
    columns = [Column("metric"), *(Column(key, key) for key in ("target", "obs_error", "tolerance", "weight"))]
    columns += [
        Column("role", "role", ("tune", "watch", "constraint")),
        *(Column(key, key) for key in ("units", "formula", "confidence")),
    ]
    rows = [
        Row(
            [name, *_metric_cells(m)],
            "" if m.role != "watch" and m.weight else "dim",
            ("metrics", name),
            note=m.description or _own_line(name, compared),
        )
        for name, m in space.settings.metrics.items()
    ]
    notes = [*_target_notes(headline, compared), *_held_out_notes(space.settings.metrics)]
    notes += [] if rows else ["There are no scalar metrics yet. Press n to add one."]
    return Page([Table("Metrics", columns, rows, "metrics")], notes)


def _fields(space: Workspace, headline: str) -> Page:
    compared = _compared(space, "field")
    keys = ("weight", "tiles", "tolerance", "obs_error")
    columns = [Column("field"), *(Column(key, key) for key in keys), Column("role", "role", ("tune", "watch"))]
    rows = [
        Row(
            [
                name,
                cell(f.weight),
                flow(f.tiles if f.tiles[1:] else f.tiles[0]),
                cell(f.tolerance),
                cell(f.obs_error),
                f.role,
                f.variable,
                flow(f.file) if f.file[1:] else "".join(f.file),
            ],
            "" if f.role == "tune" and f.weight else "dim",
            ("fields", name),
            note=f.description or _own_line(name, compared),
        )
        for name, f in space.settings.fields.items()
    ]
    table = Table("Fields", [*columns, Column("variable", "variable"), Column("file", "file")], rows, "fields")
    notes = [*_target_notes(headline, compared), *_held_out_notes(space.settings.fields)]
    if not rows:
        notes.append("There are no maps to match yet. Press n to add one.")
    return Page([table], notes)


def _series(space: Workspace, headline: str) -> Page:
    compared = _compared(space, "series")
    columns = [
        Column("series"),
        *(Column(key, key) for key in ("weight", "every", "anomaly", "tolerance", "obs_error")),
    ]
    columns += [Column("role", "role", ("tune", "watch")), Column("variable", "variable"), Column("file", "file")]
    rows = []
    for name, s in space.settings.series.items():
        cells = [name, cell(s.weight), s.every, " to ".join(s.anomaly), cell(s.tolerance), cell(s.obs_error), s.role]
        cells += [s.variable, flow(s.file) if s.file[1:] else s.file[0]]
        tone: Tone = "" if s.role == "tune" and s.weight else "dim"
        rows.append(Row(cells, tone, ("series", name), note=s.description or _own_line(name, compared)))
    notes = [*_target_notes(headline, compared), *_held_out_notes(space.settings.series)]
    if not rows:
        notes.append("There are no series to match yet. Press n to add one.")
    return Page([Table("Series", columns, rows, "series")], notes)


def _period_weights(space: Workspace, headline: str) -> Page:
    rows = [
        Row([period, name, cell(weight)], "dim" if weight == 1 else "", ("series", name, "period_weights", period))
        for name, series in space.settings.series.items()
        for period, weight in series.period_weights.items()
    ]
    table = Table("Period weights", [Column("period"), Column("series"), Column("weight", "")], rows, "period_weights")
    how = "Press n to weight a period. To weight one date, go to Biases, put the cursor on it, and press + or -."
    return Page([table], [*_target_notes(headline, {}), how])


def _comparisons(space: Workspace) -> Page:
    return Page([Prose("What is compared", [f"{key}: {line}" for key, line in comparison_lines(space).items()])])


def _region_weights(space: Workspace) -> Page:
    settings, rows = space.settings, []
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


def _setting_rows(space: Workspace, meanings: Mapping[str, str]) -> list[Row]:
    values = {key: getattr(space.settings, key) for key in meanings}
    return [Row([key, v if isinstance(v, str) else cell(v), meanings[key]], path=(key,)) for key, v in values.items()]


def _relations(space: Workspace) -> Page:
    rows = [Row([text], path=("relations", str(k))) for k, text in enumerate(space.settings.relations)]
    prior = _setting_rows(space, {"prior_covariance": "a table"})
    tables = [
        Table("Relations", [Column("relation", "")], rows, "relations"),
        Table("Prior", [Column("setting"), Column("value", ""), Column("meaning")], prior),
    ]
    return Page(tables, [] if rows else ["There are no relations yet. Press n to add one, like a <= b."])


def _errors(space: Workspace, headline: str) -> Page:
    table = Table("Errors", [Column("setting"), Column("value", ""), Column("meaning")], _setting_rows(space, ERRORS))
    return Page([table], [f"With these targets: {headline}."] * bool(headline))


def _target_views(space: Workspace, headline: str) -> list[View]:
    """The first is of a kind of target that the session has."""
    settings = space.settings
    metrics = [View("targets", "metrics", TARGETS_HELP, lambda _: _targets(space, headline))]
    fields = [View("targets", "fields", FIELDS_HELP, lambda _: _fields(space, headline))]
    series = [View("targets", "series", SERIES_HELP, lambda _: _series(space, headline))]
    rest = [View("targets", "errors", ERRORS_HELP, lambda _: _errors(space, headline))]
    if settings.fields:
        fields.append(View("targets", "regional weights", FIELDS_HELP, lambda _: _region_weights(space)))
    if comparison_lines(space):
        rest.append(View("targets", "compared", COMPARED_HELP, lambda _: _comparisons(space)))
    if not settings.series:
        first = [*fields, *metrics] if settings.fields and not settings.metrics else [*metrics, *fields]
        return [*first, *rest, *series]
    series.append(View("targets", "period weights", PERIODS_HELP, lambda _: _period_weights(space, headline)))
    kinds = [(settings.metrics, metrics), (settings.fields, fields), (settings.series, series)]
    return [*(view for _, views in sorted(kinds, key=lambda kind: not kind[0]) for view in views), *rest]


def objective_views(space: Workspace, headline: str) -> list[View]:
    return [
        View("params", "ranges", PARAMETERS_HELP, lambda _: _parameters(space)),
        View("params", "relations", RELATIONS_HELP, lambda _: _relations(space)),
        *_target_views(space, headline),
    ]
