"""The session's own pages: its steps, settings and runs. None of them needs an analysis."""

from collections import Counter
from typing import get_args

from climtune.engine.base.schema import choices
from climtune.engine.base.words import number
from climtune.engine.methods import entry
from climtune.engine.methods.advice import advise
from climtune.engine.views.figures import Column, Page, Row, Table, Tone, View
from climtune.sessions.jobs.launch import CHANGED, has_changed
from climtune.sessions.outputs.pool import left_out, pool_notes
from climtune.sessions.outputs.values import metrics_of, parameters_of
from climtune.sessions.report.objective import cell, objective_views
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
RUNS_HELP = (
    "Every run, with its parameters and then its metrics. Enter shows a run's log. A run that failed is no "
    "disaster: r launches it again, and a step can advance without it. A run marked * is left out of the "
    "analyses; x puts it back, or leaves another out."
)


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
        *[CHANGED] * has_changed(space),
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
        rows.append(Row([name, cell(getattr(space.settings, name)), about], "dim", (name,), note=about))
    return Page([Table(f"Options of {space.method}", [Column("option"), Column("value", ""), Column("meaning")], rows)])


def _tone(run: RunRecord, excluded: bool) -> Tone:
    if run.state in UNSUCCESSFUL:
        return "bad"
    return "warn" if run.state in ACTIVE else "dim" if excluded or run.state == "planned" else ""


def _runs(space: Workspace) -> Page:
    settings, excluded = space.settings, left_out(space)
    names, rows = [*settings.parameters, *list(settings.metrics)[:MOST_METRIC_COLUMNS]], []
    for run in space.ledger.runs.values():
        values = metrics_of(run, settings) | parameters_of(run, settings)
        state = run.state + "*" * (run.id in excluded)
        note = "; ".join(
            filter(None, [run.configuration and f"of {run.configuration}", run.label, run.reason, excluded.get(run.id)])
        )
        cells = [run.id, str(run.step), state, *(number(values.get(name)) for name in names)]
        rows.append(Row(cells, _tone(run, run.id in excluded), note=note and f"{run.id}: {note}", key=run.id))
    notes = [] if rows else ["There are no runs yet. Press d to design some, or i to import a table of them."]
    return Page([Table("Runs", [Column(name) for name in ("run", "step", "state", *names)], rows)], notes)


def overview_views(space: Workspace, headline: str) -> list[View]:
    """`headline` is the live analysis's, if there is one."""
    return [
        View("home", "steps", HOME_HELP, lambda _: _home(space, headline)),
        View("home", "options", OPTIONS_HELP, lambda _: _options(space)),
        *objective_views(space, headline),
        View("runs", "all", RUNS_HELP, lambda _: _runs(space)),
    ]
