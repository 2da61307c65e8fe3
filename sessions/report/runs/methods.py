"""What each method reached and what it cost, as in Tables 3 and 4 of Zhang et al. (2015).

https://doi.org/10.5194/gmd-8-3579-2015
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from climtune.engine.base.words import number
from climtune.engine.objective.loss import ranked_runs
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.figures import Column, Page, Row, Table, Tone, View
from climtune.sessions.store.ledger import REPLICATE, UNSUCCESSFUL, RunRecord
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.design import BY_HAND

HELP = (
    "The runs that each method asked for, the score of the best of them under today's targets, and the core-hours "
    "that were recorded for them. The three-step method is also split by stage. A cost with ≥ lacks some runs, which "
    "were imported or are still out. All methods share one pool, so a later one gains from the runs of those before "
    "it: for a fair race, give each a session of its own. Runs of another configuration have rows of their own."
)
COLUMNS = ("method", "score", "best run", "runs", "failed", "batches", "core-hours")


def _origin(run: RunRecord) -> str:
    """Return the name of a run's group: the method or other source that it came from, and any configuration."""
    if run.label.startswith(REPLICATE):
        name = "replicates"
    elif run.label == BY_HAND:
        name = BY_HAND
    else:
        name = run.method or ("imported" if run.imported else BY_HAND)
    return f"{name} ({run.configuration})" if run.configuration else name


def _grouped(runs: Iterable[RunRecord], key: Callable[[RunRecord], str]) -> dict[str, list[RunRecord]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return groups


def _core_hours(runs: Sequence[RunRecord]) -> str:
    recorded = [run.core_hours for run in runs if run.core_hours]
    if not recorded:
        return "-"
    total = number(sum(recorded), 4)
    return total if len(recorded) == len(runs) else f"≥ {total}"


def _row(name: str, runs: Sequence[RunRecord], ranking: Mapping[str, float], tone: Tone = "") -> Row:
    """Return a row with the best score, the counts and the cost of a group of runs.

    `ranking` has the scores of the runs that count, from the best run down.
    """
    ids = {run.id for run in runs}
    best = next((run for run in ranking if run in ids), "")
    failed = sum(run.state in UNSUCCESSFUL for run in runs)
    batches = len({run.batch for run in runs if run.batch})
    counts = [str(len(runs)), str(failed), str(batches or "-")]
    return Row([name, number(ranking.get(best), 3), best or "-", *counts, _core_hours(runs)], tone)


def _page(workspace: Workspace, outcome: Outcome) -> Page:
    study = outcome.study
    ranking = {run.id: float(outcome.scores[study.position[run.id]]) for run, _ in ranked_runs(study)}
    made = [
        run
        for run in workspace.ledger.runs.values()
        if run.attempts or run.state not in ("planned", "cancelled", "queued")
    ]
    groups = _grouped(made, _origin)
    rows = []
    for name, runs in groups.items():
        rows.append(_row(name, runs, ranking))
        if name == "threestep":
            stages = _grouped(runs, lambda run: run.label or "other")
            rows += [_row(f"- {stage}", stage_runs, ranking, "dim") for stage, stage_runs in stages.items()]
    if len(groups) > 1:
        rows.append(_row("all", made, ranking))
    return Page([Table("Methods, by score and cost", [Column(title) for title in COLUMNS], rows)])


def methods_view(workspace: Workspace, outcome: Outcome) -> View:
    return View("result", "methods", HELP, lambda _: _page(workspace, outcome))
