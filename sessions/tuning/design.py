"""Design: asks a method for runs, and plans those that do not exist yet."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count as counting
from itertools import islice
from typing import Any

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value
from climtune.engine.base.words import count, listing
from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE
from climtune.engine.methods import entry
from climtune.engine.study import CHEAP
from climtune.engine.trust.checks import to_keep
from climtune.sessions.disk.files import plain
from climtune.sessions.inputs.staging import Staging
from climtune.sessions.inputs.templates import names_used
from climtune.sessions.outputs.pool import showing_failures
from climtune.sessions.outputs.values import parameters_of
from climtune.sessions.store.ledger import REPLICATE, Ledger, RunRecord, change
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.study import build_study

# How many replicates are planned, unless a number is given.
REPLICATES = 3
# The label of a run at a point of the user's. No later design withdraws it.
BY_HAND = "by hand"


@dataclass(frozen=True)
class Plan:
    """The ids of the planned runs, and notes for the user. `continues` says that the step has more runs to come."""

    runs: Sequence[str]
    notes: Sequence[str]
    continues: bool


def _key(parameters: Mapping[str, Value]) -> frozenset[tuple[str, Value]]:
    return frozenset(parameters.items())


def _fresh_ids(ledger: Ledger) -> Iterator[tuple[int, str]]:
    """Yield unused run ids, each after its number.

    An id is never given to a second point, since a withdrawn design may have been exported and run.
    """
    return ((n, name) for n in counting(ledger.ids_issued + 1) if (name := f"r{n:04d}") not in ledger.runs)


def _check_size(runs: int | None) -> None:
    if runs is not None:
        if runs < 1:
            raise InputError(f"A design needs at least 1 run, not {runs}.")
        limits.check_design_size(runs)


def _drafts(ledger: Ledger) -> list[RunRecord]:
    """Return the planned runs that a new design may withdraw: not launched, imported or planned by hand."""
    return [run for run in ledger.having("planned") if not run.attempts and not run.imported and run.label != BY_HAND]


def repeat(workspace: Workspace, name: str, runs: int | None) -> Plan:
    """Plans replicates of a run, in place of any that were never launched. Other planned runs stay."""
    _check_size(runs)
    settings = workspace.settings
    ledger = workspace.ledger
    label = REPLICATE + name
    wanted = runs or REPLICATES
    known = parameters_of(workspace.run(name), settings)
    if missing := [key for key in settings.parameters if key not in known]:
        raise InputError(
            f"Run {name} has no value of {listing(missing)}, so it cannot be repeated. Give that a default."
        )
    drafts = [run.id for run in _drafts(ledger) if run.label == label]
    fresh = dict(islice(_fresh_ids(ledger), max(wanted - len(drafts), 0)))
    parameters = {key: known[key] for key in settings.parameters}
    source = workspace.run(name).configuration
    configuration = {"configuration": source} if source and not ledger.is_earlier(source) else {}
    added = [
        {"id": id, "parameters": parameters, "method": workspace.method, "label": label} | configuration
        for id in fresh.values()
    ]
    issued = max(fresh, default=ledger.ids_issued)
    workspace.record({"event": "added", "withdrawn": drafts[wanted:], "runs": added, "ids_issued": issued})
    notes = []
    with suppress(InputError):
        if settings.model.runnable and not any("member" in names_used(text) for text in Staging(workspace).texts):
            notes.append(
                "Nothing gives the model {{member}}. Unless it seeds itself, the replicates will be identical."
            )
    return Plan([*drafts[:wanted], *fresh.values()], notes, False)


def by_hand(workspace: Workspace, point: Mapping[str, Value], predicted: Mapping[str, Any]) -> str:
    """Plan one run, and return its id."""
    issued, name = next(_fresh_ids(workspace.ledger))
    parameters = {key: point[key] for key in workspace.settings.parameters}
    run = {"id": name, "parameters": parameters, "label": BY_HAND, "predicted": predicted}
    workspace.record({"event": "added", "runs": [run], "ids_issued": issued})
    return name


def keep(workspace: Workspace, name: str) -> None:
    """Relabel a run that a method has planned as planned by hand, so that no later design withdraws it."""
    workspace.record(change(workspace.run(name), label=BY_HAND))


def design(workspace: Workspace, method: str, runs: int | None, configuration: str = "") -> Plan:
    """Ask the method for runs, and plan those that the session does not have yet.

    A design that was never launched is replaced, so asking twice plans the same runs once.
    """
    _check_size(runs)
    ledger = workspace.ledger
    drafts = {
        _key(run.parameters): run.id
        for run in _drafts(ledger)
        if not run.label.startswith(REPLICATE) and run.configuration == configuration
    }
    study, notes = build_study(workspace, without=set(drafts.values()))
    asked = study
    if configuration:
        # Its runs go where the main one has most to learn, if the method can tell that yet.
        study = build_study(workspace, set(drafts.values()), configuration)[0]
        study = replace(study, cheap=workspace.settings.configurations[configuration].cost < CHEAP)
        spread_out = study.cheap and entry(method).spreads_cheap_runs
        guided = entry(method).pools and len(asked.done) >= FEWEST_RUNS_TO_VALIDATE and not spread_out
        asked = replace(asked, seed=asked.seed + 1000 * (len(study.runs) + 1)) if guided else study
    with showing_failures(workspace):
        proposed = entry(method).method().propose(asked, workspace.settings.options(method), runs)
    limits.check_design_size(len(proposed.runs))

    fresh = _fresh_ids(ledger)
    issued = ledger.ids_issued
    planned: dict[frozenset[tuple[str, Value]], dict[str, object]] = {}
    reused = set[str]()
    failed = set[str]()
    for proposal in proposed.runs:
        key = _key(proposal.parameters)
        if existing := study.find(proposal.parameters):
            if existing.status == "failed":
                failed.add(existing.id)
            else:
                reused.add(existing.id)
        elif key not in planned:
            if key in drafts:
                name = drafts[key]
            else:
                issued, name = next(fresh)
            parameters = {name: proposal.parameters[name] for name in workspace.settings.parameters}
            planned[key] = {"id": name, "parameters": parameters, "method": method, "label": proposal.label}
            if configuration:
                planned[key]["configuration"] = configuration
            if proposal.forecast and not configuration:
                planned[key]["predicted"] = plain(to_keep(*proposal.forecast))
    workspace.record(
        {
            "event": "added",
            "method": method,
            "withdrawn": list(drafts.values()),
            "runs": list(planned.values()),
            "ids_issued": issued,
        }
    )
    plan = Plan([str(run["id"]) for run in planned.values()], [*notes, *proposed.notes], proposed.continues)
    if reused:
        plan = replace(plan, notes=[*plan.notes, f"Reusing {count(len(reused), 'run')} from the pool."])
    if failed:
        retry = f"The design also needs {listing(sorted(failed))}, which failed. Use `climtune retry`, or r in Runs."
        plan = replace(plan, notes=[*plan.notes, retry])
    return plan
