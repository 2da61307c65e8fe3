"""Turns the wheel unattended: design, launch, wait and advance, within a budget."""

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

STOP_FILE = "auto.stop"
Say = Callable[[str], None]


class Stopped(WorkError):
    pass


@dataclass(frozen=True)
class Order:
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
        """The runs that this step, counted from 0, may use."""
        if self.budget is None:
            return self.runs
        left = max(self.budget - spent, 0)
        if entry(self.method).sized:
            return min(left, self.runs or left)
        share = entry(self.method).first_share if fresh else 1.0
        fewest = entry(self.method).fewest_runs
        return min(left, self.runs or max(fewest, round(left * share / (share + self.step_count - step - 1))))


def _check_stop(workspace: Workspace) -> None:
    if (workspace.folder / STOP_FILE).exists():
        raise Stopped("Stopped on request. Runs that had started go on.")


def start(workspace: Workspace, runs: Sequence[RunRecord]) -> None:
    """For one who stays to see whether a doubtful submission went through."""
    with suppress(launch.Unconfirmed):
        launch.launch(workspace, runs)


def wait(workspace: Workspace, say: Say, stoppable: bool = False) -> None:
    """Until no run is queued or running. Those with retries left are launched again."""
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
    designs = [each for each in ledger.auto_designs if (each.method, each.configuration) == (method, configuration)]
    noted = {name for design in designs for name in design.runs}
    # A run that was never launched may since have been withdrawn or cancelled.
    own = [run for run in ledger.runs.values() if run.id in noted and (run.attempts or run.state != "cancelled")]
    if own:
        _run_planned(workspace, [run for run in own if run.state == "planned"], say)
        return len(own), not designs[-1].continues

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
    """Return the runs used. A step that was left half done is finished, not designed again."""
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


class Purse:
    """A budget of core-hours, which is shared out afresh at each step, as it shows what each configuration is worth."""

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
                    f"{number(self.left)} core-hours do not pay for one run, of {number(self.plan.each[''], 3)}."
                )
            say(str(self.plan))

    def _plan(self) -> budget.Spending:
        return budget.spending(self.workspace, self.left, entry(self.order.method).pools)

    def pay(self, configuration: str, runs: int) -> None:
        self.left -= runs * self.plan.each.get(configuration, 0.0)

    def after_cheap_runs(self, step: int) -> int:
        """Makes this step's cheap runs, half of those that are left, and gives how many the model itself may have."""
        self.plan, steps = self._plan(), self.order.step_count - step
        for name in (name for name in self.plan.runs if name):
            wanted = min(self.plan.runs[name], max(self.first.runs.get(name, 0) - self.cheap_runs, 0))
            if wanted := wanted if steps == 1 else -(-wanted // 2):
                used = _run_step(self.workspace, self.order.method, wanted, self.say, name)
                self.cheap_runs += used
                self.pay(name, used)
        kept = sum(
            max(n - self.cheap_runs, 0) * self.plan.each[name]
            for name, n in self.first.runs.items()
            if name in self.plan.runs and name
        )
        return max(-(-int((self.left - kept * (steps > 1)) / self.plan.each[""] + 1e-9) // steps), 0)

    def account(self, main_runs: int) -> dict[str, object]:
        plan = {name or MAIN: n for name, n in self.first.runs.items()}
        return {"runs_used": main_runs + self.cheap_runs} | ({"plan": plan} if plan else {})


def run(workspace: Workspace, order: Order, say: Say) -> dict[str, object]:
    from climtune.sessions.tuning import analyse

    order.check()
    launch.ready_staging(workspace, order.configuration)
    spent = 0
    result = None
    purse = Purse(workspace, order, say)
    try:
        for step in range(order.step_count):
            fresh = not any(run.configuration == order.configuration for run in workspace.ledger.having("done"))
            allowance = purse.after_cheap_runs(step) if order.core_hours else order.allowance(step, spent, fresh)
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
            purse.pay("", used)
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
        return {**(result or {}), **purse.account(spent), "stopped": True}
    finally:
        (workspace.folder / STOP_FILE).unlink(missing_ok=True)
    return {**(result or {}), **purse.account(spent)}
