"""Where a session stands, in words and as JSON. Needs no numerical library."""

from typing import Any

from climtune.engine.base.words import count
from climtune.engine.notes import as_warnings
from climtune.sessions.disk.files import explain
from climtune.sessions.jobs.launch import CHANGED, has_changed
from climtune.sessions.outputs.pool import left_out, pool_notes
from climtune.sessions.outputs.values import metrics_of
from climtune.sessions.settings.schema import MAIN, Settings
from climtune.sessions.store.ledger import ACTIVE, UNSUCCESSFUL, RunRecord
from climtune.sessions.store.workspace import Workspace


def describe(run: RunRecord, settings: Settings) -> dict[str, Any]:
    """Return a run as the commands print it in JSON."""
    keys = ("id", "state", "step", "method", "label", "reason", "attempts", "version", "member")
    return {
        **{key: getattr(run, key) for key in keys},
        "configuration": run.configuration or MAIN,
        "parameters": dict(run.parameters),
        "metrics": dict(metrics_of(run, settings)),
    }


def tally(counts: dict[str, int]) -> str:
    """Return the counts of runs by state as one line, such as "12 done · 1 failed"."""
    return " · ".join(f"{n} {state}" for state, n in counts.items()) or "no runs"


def why_unsaved(obstacle: Exception) -> str:
    return f"Nothing could be saved. {explain(obstacle)}" if isinstance(obstacle, OSError) else str(obstacle)


def next_action(workspace: Workspace, advice: str = "", wants_runs: bool = False) -> tuple[str, str]:
    """Return the name of the action to take next, and the reason. The name is empty if one can only wait.

    `advice` and `wants_runs` come from the open step's analysis.
    """
    settings = workspace.settings
    ledger = workspace.ledger
    step_runs = [
        run for run in ledger.runs.values() if run.step == ledger.step and not ledger.is_earlier(run.configuration)
    ]
    done = sum(run.state == "done" for run in step_runs)
    failed = sum(run.state in UNSUCCESSFUL for run in step_runs)
    if not settings.tuned:
        return "set up", "There is no parameter to tune yet."
    if not settings.vectors and not any(
        metric.role != "watch" and not metric.hold_out for metric in settings.metrics.values()
    ):
        return "set up", "No metric has a target and the role tune yet."
    if planned := len(ledger.having("planned")):
        if settings.can_launch:
            return "launch", f"{count(planned, 'run')} planned."
        return "export", f"{count(planned, 'run')} planned, to be made elsewhere and then imported."
    if active := len(ledger.having(*ACTIVE)):
        finished = len(ledger.having("done"))
        reason = f"{count(active, 'run')} still going."
        if finished:
            reason += f" The analysis uses the {finished} that are done."
        return "", reason
    if failed and done < settings.min_done * (done + failed):
        return (
            "retry",
            f"{failed} of this step's {count(done + failed, 'run')} did not succeed; see their logs.",
        )
    if not ledger.runs:
        return ("design" if settings.can_launch else "import"), "There are no runs yet."
    if wants_runs or not done:
        return "design", advice or f"Step {ledger.step} has no runs yet."
    return "advance", advice or f"{count(done, 'run')} done. Look at the results first."


def report(workspace: Workspace, *warnings: str) -> dict[str, Any]:
    """Return the result of `Session.status`, with these warnings added."""
    ledger = workspace.ledger
    excluded = left_out(workspace)
    action, reason = next_action(workspace)
    notes = [*filter(None, warnings), *workspace.file.warnings(), *pool_notes(workspace, excluded)]
    if has_changed(workspace):
        notes.append(CHANGED)
    return {
        "name": workspace.settings.name,
        "step": ledger.step,
        "method": workspace.method,
        "adopted": ledger.adopted or None,
        "counts": ledger.counts(),
        "core_hours": sum(run.core_hours for run in ledger.runs.values()),
        "steps": [{"step": s.number, "method": s.method, "headline": s.headline} for s in ledger.steps],
        "runs": [
            describe(run, workspace.settings) | {"left_out": excluded.get(run.id)} for run in ledger.runs.values()
        ],
        "next": {"action": action, "reason": reason},
        "warnings": as_warnings(notes),
    }
