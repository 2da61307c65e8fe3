"""Runs the tuning loop unattended: design, launch, wait and advance, within a budget."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass

from climtune.engine.base import progress
from climtune.engine.base.errors import InputError, TooFewRuns, WorkError
from climtune.engine.base.words import count, number
from climtune.engine.methods import entry
from climtune.sessions.jobs import launch, poll
from climtune.sessions.settings.schema import MAIN
from climtune.sessions.store.ledger import ACTIVE, AutoDesign, RunRecord
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import budget

# `auto` stops when this file appears in the session's folder.
STOP_FILE = "auto.stop"
Say = Callable[[str], None]


class Stopped(WorkError):
    """The user has asked `auto` to stop."""


@dataclass(frozen=True)
class Order:
    """What `auto` is asked to do. The fields are the arguments of `Session.auto`."""

    method: str
    steps: int | None = None
    runs: int | None = None
    budget: int | None = None
    configuration: str = ""
    core_hours: float | None = None

    def check(self) -> None:
        entry(self.method)
        if self.core_hours is not None and (not self.core_hours > 0 or self.budget or self.runs or self.configuration):
            raise InputError("--core-hours must be above 0, and cannot go with --budget, --runs or --configuration.")
        for name in ("steps", "runs", "budget"):
            if (value := getattr(self, name)) is not None and value < 1:
                raise InputError(f"--{name} must be at least 1 (it is {value}).")

    @property
    def step_count(self) -> int:
        if self.runs and self.budget and not self.steps:
            return -(-self.budget // self.runs)
        return self.steps or entry(self.method).steps

    def allowance(self, step: int, spent: int, fresh: bool) -> int | None:
        """Return how many runs a step may use, or None to leave that to the method.

        `step` counts from 0, and `spent` is the runs used so far. `fresh` says that no run has finished yet, in which
        case the step weighs the method's `first_share` against 1 for each later step.
        """
        if self.budget is None:
            return self.runs
        left = max(self.budget - spent, 0)
        if entry(self.method).sized:
            return min(left, self.runs or left)
        share = entry(self.method).first_share if fresh else 1.0
        fewest = entry(self.method).fewest_runs
        if self.runs:
            return min(left, self.runs)
        portion = round(left * share / (share + self.step_count - step - 1))
        return min(left, max(fewest, portion))


def _check_stop(workspace: Workspace) -> None:
    if (workspace.folder / STOP_FILE).exists():
        raise Stopped("Stopped on request. Runs that had started go on.")


def start(workspace: Workspace, runs: Sequence[RunRecord]) -> None:
    """Launch runs for a caller that will wait for them. An unconfirmed submission is no error, as polling will tell."""
    with suppress(launch.Unconfirmed):
        launch.launch(workspace, runs)


def wait(workspace: Workspace, say: Say, stoppable: bool = False) -> None:
    """Poll until no run is queued or running. Runs with retries left are launched again.

    If `stoppable`, raise `Stopped` when the stop file appears.
    """
    total = len(workspace.ledger.having(*ACTIVE))
    last = ""
    while True:
        with workspace.writing():
            stale = launch.follow(workspace)
            if again := [run for run in workspace.ledger.having("planned") if run.attempts]:
                start(workspace, again)
        if stale and not last:
            say(stale)
        active = len(workspace.ledger.having(*ACTIVE))
        last = stale
        if not active:
            return
        wake = time.monotonic() + poll.seconds_to_next_poll(workspace)
        while (left := wake - time.monotonic()) > 0:
            progress.report("Waiting for runs", 1 - active / max(total, active))
            if stoppable:
                _check_stop(workspace)
            time.sleep(min(left, 1.0))


def _run_planned(workspace: Workspace, runs: Sequence[RunRecord], say: Say) -> int:
    """Launch these runs, wait for all that are out, and return how many were launched."""
    _check_stop(workspace)
    if runs:
        cost = launch.estimate(workspace, len(runs))
        say(" ".join([f"Step {workspace.ledger.step}: launching {cost.sentence}", *cost.warnings]))
        start(workspace, runs)
    wait(workspace, say, stoppable=True)
    return len(runs)


def _note_launch(
    workspace: Workspace, method: str, configuration: str, runs: Sequence[RunRecord], continues: bool
) -> None:
    """Journal the runs that are being paid for, so that a restart does not design their step again."""
    if runs:
        design = AutoDesign(method, configuration, [run.id for run in runs], continues)
        workspace.record({"event": "auto launching", **asdict(design)})


def _go_on(workspace: Workspace) -> None:
    """Journal that the open step's runs have been dealt with, unless freezing the step has already said so."""
    if workspace.ledger.auto_designs:
        workspace.record({"event": "auto went on"})


def _finish_begun(
    workspace: Workspace, method: str, allowance: int | None, say: Say, configuration: str
) -> tuple[int, bool]:
    """Finish whatever was begun in the open step. Return the runs that this used, and whether the step is whole."""
    ledger = workspace.ledger
    designs = [
        design for design in ledger.auto_designs if (design.method, design.configuration) == (method, configuration)
    ]
    noted = {name for design in designs for name in design.runs}
    # A run that was never launched may since have been withdrawn or cancelled.
    begun_by_auto = [
        run for run in ledger.runs.values() if run.id in noted and (run.attempts or run.state != "cancelled")
    ]
    if begun_by_auto:
        _run_planned(workspace, [run for run in begun_by_auto if run.state == "planned"], say)
        return len(begun_by_auto), not designs[-1].continues

    begun = [run for run in ledger.runs.values() if run.step == ledger.step and run.method == method]
    planned = ledger.having("planned")
    is_under_way = any(run.attempts for run in begun) and ledger.having("planned", *ACTIVE)
    is_wanted = any(run.imported or (run in begun and allowance is None) for run in planned)
    if not (is_under_way or is_wanted):
        return 0, False
    staged = entry(method).staged
    _note_launch(workspace, method, configuration, [*planned[:allowance], *ledger.having(*ACTIVE)], continues=staged)
    return _run_planned(workspace, planned[:allowance], say), not staged


def _run_step(workspace: Workspace, method: str, allowance: int | None, say: Say, configuration: str) -> int:
    """Design, launch and wait for one step's runs, and return how many were used.

    A step that was left half done is finished, not designed again.
    """
    from climtune.sessions.tuning import design

    launch.follow(workspace)
    used, is_whole = _finish_begun(workspace, method, allowance, say, configuration)
    while not is_whole and (allowance is None or used < allowance):
        left = allowance and allowance - used
        plan = design.design(workspace, method, left, configuration)
        for note in plan.notes:
            say(note)
        if not plan.runs and plan.continues and workspace.ledger.having(*ACTIVE):
            wait(workspace, say, stoppable=True)
            continue
        runs = workspace.ledger.having("planned")[:left]
        _note_launch(workspace, method, configuration, runs, plan.continues)
        used += _run_planned(workspace, runs, say)
        is_whole = not plan.runs or not plan.continues
    return used


class CoreHourBudget:
    """A budget of core-hours, which is shared out afresh at each step as the runs show each configuration's worth.

    `first` is the plan for the whole budget, and `plan` the latest one, for the core-hours that are `left`.
    """

    def __init__(self, workspace: Workspace, order: Order, say: Say) -> None:
        self.workspace = workspace
        self.order = order
        self.say = say
        self.cheap_runs = 0
        self.left = order.core_hours or 0.0
        self.first = self.plan = self._plan() if order.core_hours else budget.Spending({}, {})
        if order.core_hours:
            if "" not in self.plan.runs:
                raise InputError(
                    f"{number(self.left)} core-hours do not pay for one run, of {number(self.plan.run_cost[''], 3)}."
                )
            say(str(self.plan))

    def _plan(self) -> budget.Spending:
        return budget.spending(self.workspace, self.left, entry(self.order.method).pools)

    def pay(self, configuration: str, runs: int) -> None:
        self.left -= runs * self.plan.run_cost.get(configuration, 0.0)

    def after_cheap_runs(self, step: int) -> int:
        """Make this step's cheap runs, and return how many runs the main configuration may then have.

        A step makes half of the cheap runs that are left, and the last step makes them all. The core-hours that are not
        reserved for later cheap runs are shared evenly over the remaining steps.
        """
        self.plan = self._plan()
        steps_left = self.order.step_count - step
        for name in (name for name in self.plan.runs if name):
            wanted = min(self.plan.runs[name], max(self.first.runs.get(name, 0) - self.cheap_runs, 0))
            if steps_left != 1:
                wanted = -(-wanted // 2)
            if wanted:
                used = _run_step(self.workspace, self.order.method, wanted, self.say, name)
                self.cheap_runs += used
                self.pay(name, used)
        reserved = sum(
            max(n - self.cheap_runs, 0) * self.plan.run_cost[name]
            for name, n in self.first.runs.items()
            if name in self.plan.runs and name
        )
        available = self.left - reserved if steps_left > 1 else self.left
        affordable_runs = int(available / self.plan.run_cost[""] + 1e-9)
        return max(-(-affordable_runs // steps_left), 0)

    def account(self, main_runs: int) -> dict[str, object]:
        """Return the result's `runs_used`, and its `plan` if the budget was in core-hours."""
        plan = {name or MAIN: n for name, n in self.first.runs.items()}
        return {"runs_used": main_runs + self.cheap_runs} | ({"plan": plan} if plan else {})


def run(workspace: Workspace, order: Order, say: Say) -> dict[str, object]:
    """Carry out the order, and return the result of `Session.auto`. The caller must hold the lock."""
    from climtune.sessions.tuning import analyse

    order.check()
    launch.ready_staging(workspace, order.configuration)
    spent = 0
    result = None
    hours_budget = CoreHourBudget(workspace, order, say)
    try:
        for step in range(order.step_count):
            fresh = not any(run.configuration == order.configuration for run in workspace.ledger.having("done"))
            allowance = hours_budget.after_cheap_runs(step) if order.core_hours else order.allowance(step, spent, fresh)
            if allowance == 0:
                break
            try:
                used = _run_step(workspace, order.method, allowance, say, order.configuration)
            except TooFewRuns as shortage:
                if not result:
                    raise
                say(f"The budget is spent. {shortage}")
                break
            if not used and result:
                break
            spent += used
            hours_budget.pay("", used)
            unanswered = order.configuration and all(run.configuration for run in workspace.ledger.having("done"))
            if unanswered and not entry(order.method).cheap_first:
                # There is no answer to freeze until the model itself has been run.
                _go_on(workspace)
                continue
            try:
                frozen, analysis = analyse.advance(workspace, order.method, again=True)
            except WorkError:
                # The step's runs do not suffice, so the next `auto` is to design more.
                _go_on(workspace)
                raise
            _go_on(workspace)
            result = analyse.as_json(order.method, frozen, analysis)
            say(f"Step {frozen} is frozen: {analysis.headline}. {count(spent, 'run')} used.")
            if analysis.finished:
                break
    except Stopped as stop:
        say(str(stop))
        return {**(result or {}), **hours_budget.account(spent), "stopped": True}
    finally:
        (workspace.folder / STOP_FILE).unlink(missing_ok=True)
    return {**(result or {}), **hours_budget.account(spent)}
