"""The session's own pages: its steps, settings and runs. None of them needs an analysis."""

from collections import Counter
from typing import get_args

from climtune.engine.base.schema import choices
from climtune.engine.base.words import number
from climtune.engine.methods import entry
from climtune.engine.methods.advice import advise
from climtune.engine.views.figures import Column, Page, Row, Table, Tone, View
from climtune.sessions.outputs.pool import left_out, parameters_of, pool_notes
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.ledger import ACTIVE, UNSUCCESSFUL, RunRecord
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.status import tally

MOST_METRIC_COLUMNS = 30

HOME_HELP = (
    "Tuning goes in steps. In each, d designs runs, l launches them, and a advances: it freezes the analysis "
    "and opens the next step. Until then the analysis is live, and follows every run that comes in and every "
    "setting you change. u undoes an advance, and never deletes a run. Everything is saved as it happens."
)
OPTIONS_HELP = "The options of this step's method. Enter edits one; an empty value goes back to the default."
PARAMETERS_HELP = (
    "The parameters, and the range within which each may be tuned. Use a log scale for a range that spans "
    "decades. A fixed parameter stays at its default. Changing a range loses no run."
)
TARGETS_HELP = (
    "What the model should match. obs_error is the uncertainty of the observation, and tolerance is the error "
    "that you accept in the model; both are standard deviations. The weight counts in choosing the best run, "
    "and a weight of 0 switches a metric off. A watched metric is shown and never tuned."
)
FIELDS_HELP = (
    "Maps to match. Each is averaged to tiles of so many degrees. A field's weight says how much it counts beside "
    "the others, and a regional weight multiplies the bias there before it is squared. The tolerance is the RMS "
    "error that you accept; left at 0, a field is judged against the reference run's error."
)
RUNS_HELP = (
    "Every run, with its parameters and then its metrics. Enter shows a run's log. A run that failed is no "
    "disaster: r launches it again, and a step can advance without it. A run marked * is left out of the "
    "analyses; x puts it back, or leaves another out."
)


def _cell(value: float | None) -> str:
    return "" if value is None else number(value, 10)


def _advice(space: Workspace) -> list[str]:
    settings = space.settings
    if space.ledger.runs or not settings.tuned:
        return []
    method, why = advise(len(settings.tuned), bool(settings.fields), settings.budget)
    return [f"Advice: {method}. {why}" + " For advice that fits your budget of runs, press o." * (not settings.budget)]


def _home(space: Workspace, headline: str) -> Page:
    ledger = space.ledger
    runs = Counter(run.step for run in ledger.runs.values())
    rows = [Row([str(s.number), s.method, str(runs[s.number]), "frozen", s.headline]) for s in ledger.steps]
    live = headline if runs[ledger.step] or not ledger.steps else ""
    rows.append(Row([str(ledger.step), space.method, str(runs[ledger.step]), "open", live], "good"))
    spent = sum(run.core_hours for run in ledger.runs.values())
    notes = [
        f"So far: {tally(ledger.counts())}. Core-hours spent: {number(spent, 3)}.",
        f"Method: {space.method}, to {entry(space.method).summary}. Press m for another.",
        *_advice(space),
        *space.file.warnings(),
        *pool_notes(space, left_out(space)),
    ]
    return Page([Table("Steps", [Column(n) for n in ("step", "method", "runs", "state", "result")], rows)], notes)


def _options(space: Workspace) -> Page:
    options, rows = space.settings.options(space.method), []
    for name, value in options.model_dump(mode="json").items():
        field = type(options).model_fields[name]
        words = choices(field.annotation) or next(filter(None, map(choices, get_args(field.annotation))), ())
        text = (
            ""
            if value in (None, {}, [])
            else flow(
                value[0] if isinstance(value, list) and len(value) == 1 and not isinstance(value[0], list) else value
            )
        )
        path, about = ("methods", space.method, name), field.description or ""
        rows.append(Row([name, text, about], path=path, choices=() if isinstance(value, dict) else words, note=about))
    for name, about in (
        ("budget", "runs that you can afford, for the advice on Home"),
        ("min_done", "share of a step's runs needed to advance"),
    ):
        rows.append(Row([name, _cell(getattr(space.settings, name)), about], "dim", (name,), note=about))
    return Page([Table(f"Options of {space.method}", [Column("option"), Column("value", ""), Column("meaning")], rows)])


def _parameters(space: Workspace) -> Page:
    columns = [Column("parameter"), *(Column(key, key) for key in ("min", "max", "default"))]
    columns += [Column("scale", "scale", ("linear", "log")), Column("fixed", "fixed", ("false", "true"))]
    rows = [
        Row(
            [name, _cell(p.min), _cell(p.max), _cell(p.default), p.scale, flow(p.fixed)],
            "" if p.tuned else "dim",
            ("parameters", name),
            note=" ".join(filter(None, [p.description, p.units and f"({p.units})"])),
        )
        for name, p in space.settings.parameters.items()
    ]
    notes = space.file.warnings() if rows else ["There are no parameters yet. Press n to add one."]
    return Page([Table("Parameters", columns, rows, "parameters")], notes)


def _targets(space: Workspace, headline: str) -> Page:
    keys = ("target", "obs_error", "tolerance", "weight")
    columns = [
        Column("metric"),
        *(Column(key, key) for key in keys),
        Column("role", "role", ("tune", "watch")),
    ]
    rows = [
        Row(
            [name, *(_cell(getattr(m, key)) or "from obs" * bool(m.obs) for key in keys), m.role, m.units],
            "" if m.role == "tune" and m.weight else "dim",
            ("metrics", name),
            note=m.description,
        )
        for name, m in space.settings.metrics.items()
    ]
    notes = [f"With these targets: {headline}."] if headline else []
    notes += [] if rows else ["There are no scalar metrics yet. Press n to add one."]
    return Page([Table("Metrics", [*columns, Column("units", "units")], rows, "metrics")], notes)


def _fields(space: Workspace, headline: str) -> Page:
    keys = ("weight", "tiles", "tolerance", "obs_error")
    columns = [Column("field"), *(Column(key, key) for key in keys), Column("role", "role", ("tune", "watch"))]
    rows = [
        Row(
            [
                name,
                _cell(f.weight),
                flow(f.tiles if f.tiles[1:] else f.tiles[0]),
                _cell(f.tolerance),
                _cell(f.obs_error),
                f.role,
                f.variable,
            ],
            "" if f.role == "tune" and f.weight else "dim",
            ("fields", name),
            note=f.description,
        )
        for name, f in space.settings.fields.items()
    ]
    table = Table("Fields", [*columns, Column("variable", "variable")], rows, "fields")
    return Page([table], [f"With these targets: {headline}."] * bool(headline))


def _region_weights(space: Workspace) -> Page:
    settings, rows = space.settings, []
    for name, f in settings.fields.items():
        for region in dict.fromkeys([*f.region_weights, *f.regions, *settings.regions, "land", "sea"]):
            weight = f.region_weights.get(region, 1.0)
            rows.append(
                Row(
                    [name, region, _cell(weight)],
                    "dim" if weight == 1 else "",
                    ("fields", name, "region_weights", region),
                )
            )
    table = Table("Regional weights", [Column("field"), Column("region"), Column("weight", "")], rows)
    return Page([table], ["To weight a tile, go to Biases, put the cursor on it, and press + or -."])


def _tone(run: RunRecord, excluded: bool) -> Tone:
    if run.state in UNSUCCESSFUL:
        return "bad"
    return "warn" if run.state in ACTIVE else "dim" if excluded or run.state == "planned" else ""


def _runs(space: Workspace) -> Page:
    settings, excluded = space.settings, left_out(space)
    names, rows = [*settings.parameters, *list(settings.metrics)[:MOST_METRIC_COLUMNS]], []
    for run in space.ledger.runs.values():
        values = run.metrics | parameters_of(run, settings)
        state = run.state + "*" * (run.id in excluded)
        note = "; ".join(filter(None, [run.label, run.reason, excluded.get(run.id)]))
        cells = [run.id, str(run.step), state, *(number(values.get(name)) for name in names)]
        rows.append(Row(cells, _tone(run, run.id in excluded), note=note and f"{run.id}: {note}", key=run.id))
    notes = [] if rows else ["There are no runs yet. Press d to design some, or i to import a table of them."]
    return Page([Table("Runs", [Column(name) for name in ("run", "step", "state", *names)], rows)], notes)


def overview_views(space: Workspace, headline: str) -> list[View]:
    """`headline` is the live analysis's, if there is one."""
    targets = [View("targets", "metrics", TARGETS_HELP, lambda _: _targets(space, headline))]
    if space.settings.fields:
        position = len(targets) if space.settings.metrics else 0
        targets[position:position] = [
            View("targets", "fields", FIELDS_HELP, lambda _: _fields(space, headline)),
            View("targets", "regional weights", FIELDS_HELP, lambda _: _region_weights(space)),
        ]
    return [
        View("home", "steps", HOME_HELP, lambda _: _home(space, headline)),
        View("home", "options", OPTIONS_HELP, lambda _: _options(space)),
        View("params", "ranges", PARAMETERS_HELP, lambda _: _parameters(space)),
        *targets,
        View("runs", "all", RUNS_HELP, lambda _: _runs(space)),
    ]
