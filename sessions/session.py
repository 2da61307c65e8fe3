"""`Session`: the one door for the app, the commands and scripts.

Each call hands its job to the module named for it. Modules that need numpy are imported when first used.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.base.values import Value
from climtune.engine.methods import entry
from climtune.engine.notes import as_warnings
from climtune.sessions.disk.lock import Busy, Lock
from climtune.sessions.jobs import launch, poll
from climtune.sessions.outputs import pool
from climtune.sessions.store import edits
from climtune.sessions.store.ledger import change
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning import auto, retune, status

Where = str | PathLike[str]
Json = dict[str, Any]


def _quiet(_: str) -> None:
    pass


class Session:
    """A tuning session in a folder. Every call sees the folder as it is then, and needs no closing.

    Calls return what the command of the same name prints with --json, and raise `InputError` or `WorkError`.
    """

    def __init__(self, folder: Where, *, lock: Lock | None = None) -> None:
        self.workspace = Workspace(Path(folder), lock)
        self.folder = self.workspace.folder

    @classmethod
    def open(cls, folder: Where) -> "Session":
        session = cls(folder)
        _ = session.workspace.settings, session.workspace.ledger
        return session

    @classmethod
    def init(
        cls,
        folder: Where,
        parameters: Where | None = None,
        targets: Where | None = None,
        *,
        quadtune: str | None = None,
        obs: Where | None = None,
        say: Callable[[str], None] = _quiet,
    ) -> "Session":
        from climtune.sessions.exchange import init

        if quadtune and obs and not parameters and not targets:
            from climtune.sessions.exchange.quadtune_files import from_quadtune

            notes = from_quadtune(Path(folder), quadtune, Path(obs))
        elif quadtune or obs:
            raise InputError("--quadtune and --obs go together, and without --parameters or --targets.")
        else:
            notes = init.from_files(Path(folder), _path(parameters), _path(targets))
        for note in notes:
            say(note)
        return cls(folder)

    @staticmethod
    def inspect(*files: Where, **options: Any) -> Json:
        """How NetCDF files are understood. The options are the command's: variable, level, season and so on."""
        from climtune.sessions.outputs import inspect

        return inspect.inspect([str(file) for file in files], options)

    @contextmanager
    def _writing(self) -> Iterator[Workspace]:
        """Under the lock, with any runs that have finished taken in first."""
        _ = self.workspace.settings
        with self.workspace.writing():
            poll.take_in_finished(self.workspace)
            yield self.workspace

    @contextmanager
    def _reading(self) -> Iterator[Workspace]:
        with self.workspace.rehearsing():
            poll.take_in_finished(self.workspace)
            yield self.workspace

    def _with_news(self, result: Json) -> Json:
        """Puts first among the result's warnings whatever the user is to be told once."""
        return result | {"warnings": [*as_warnings(pool.untold_corrections(self.workspace)), *result["warnings"]]}

    def _method(self, method: str | None) -> str:
        entry(method := method or self.workspace.method)
        return method

    def set(self, changes: Mapping[str | tuple[str, ...], Any]) -> None:
        """Changes session.yaml. A key is "metrics.clt.tolerance" or a tuple of the parts; None removes it."""
        paths = {tuple(key.split(".")) if isinstance(key, str) else key: value for key, value in changes.items()}
        edits.apply(self.workspace, paths)

    def edits(self, undo: bool = False) -> Json:
        """Lists the edits of session.yaml since the last step was frozen. `undo` first takes back the latest edit."""
        undone = edits.take_back(self.workspace).description if undo else None
        return {"edits": [edit.description for edit in edits.since_last_step(self.workspace)], "undone": undone}

    def choose(self, method: str) -> None:
        """Sets the open step's method."""
        with self._writing() as workspace:
            workspace.record({"event": "method", "method": self._method(method)})

    def check(self) -> Json:
        from climtune.sessions import check

        with self._reading() as workspace:
            found = check.check(workspace)
            return self._with_news(
                {"facts": found.facts, "changes": found.changes, "warnings": as_warnings(found.warnings)}
            )

    def import_runs(self, *tables: Where, outputs: str | None = None, configuration: str | None = None) -> Json:
        from climtune.sessions.exchange import import_runs

        with self._writing() as workspace:
            imported = import_runs.import_runs(
                workspace, [Path(table) for table in tables], outputs, workspace.configuration(configuration)
            )
        return {"added": imported.added, "updated": imported.updated, "warnings": as_warnings(imported.notes)}

    def design(
        self,
        method: str | None = None,
        runs: int | None = None,
        *,
        repeat: str | None = None,
        configuration: str | None = None,
        at: Mapping[str, Value] | Iterable[str] | None = None,
    ) -> Json:
        """`at` has the values of one run, by name or as "NAME=VALUE". The other parameters are at the answer."""
        from climtune.sessions.tuning import decisions, design

        if at is not None and (runs is not None or repeat or configuration):
            raise InputError("--at plans one run of the model, and cannot go with --runs, --repeat or --configuration.")
        with self._writing() as workspace:
            method = self._method(method)
            if at is not None:
                plan = decisions.plan_at(workspace, method, at)
            elif repeat is not None:
                plan = design.repeat(workspace, repeat, runs)
            else:
                plan = design.design(workspace, method, runs, workspace.configuration(configuration))
        planned = [status.describe(workspace.run(name), workspace.settings) for name in plan.runs]
        return self._with_news({"runs": planned, "warnings": as_warnings(plan.notes)})

    def launch(self, wait: bool = False, say: Callable[[str], None] = _quiet) -> Json:
        with self._writing() as workspace:
            launch.follow(workspace)
            runs = workspace.ledger.having("planned")
            cost = launch.estimate(workspace, len(runs))
            if runs:
                say(f"Launching {cost.sentence}")
                (auto.start if wait else launch.launch)(workspace, runs)
        return self._launched([run.id for run in runs], cost.warnings if runs else [], wait, say)

    def estimate(self, runs: int | None = None) -> Json:
        """What launching this many runs, or the planned ones, would cost."""
        workspace = self.workspace
        return vars(launch.estimate(workspace, len(workspace.ledger.having("planned")) if runs is None else runs))

    def retry(self, *runs: str, wait: bool = False, say: Callable[[str], None] = _quiet) -> Json:
        """Launches the named runs again, or all that did not succeed."""
        with self._writing() as workspace:
            retried = launch.retry(workspace, runs)
        return self._launched([run.id for run in retried], [], wait, say)

    def _launched(self, ids: list[str], warnings: Sequence[str], wait: bool, say: Callable[[str], None]) -> Json:
        workspace = self.workspace
        if wait:
            auto.wait(workspace, say)
            done = sum(workspace.run(name).state == "done" for name in ids)
            if done < min(2, len(ids)) and (not done or len(ids) > 2):
                raise WorkError(f"{done} of the {len(ids)} launched succeeded.{pool.first_failure(workspace)}")
        return {**status.report(workspace, *warnings), "launched": ids}

    def cancel(self, *runs: str) -> Json:
        """Cancels the named runs, or all that are planned, queued or running."""
        with self._writing() as workspace:
            return {"cancelled": [run.id for run in launch.cancel(workspace, runs)]}

    def include(self, *runs: str, included: bool = True) -> None:
        """Overrules the judgement of which runs the analyses use."""
        with self._writing() as workspace:
            workspace.record(*(change(workspace.run(name), included=included) for name in runs))

    def log(self, run: str, lines: int = 200) -> str:
        return pool.log_tail(self.workspace, self.workspace.run(run), lines)

    def status(self) -> Json:
        """Polls and reads finished runs. While another process holds the session, nothing is saved."""
        workspace = self.workspace
        _ = workspace.settings
        workspace.next_look_at_files = 0.0
        try:
            with workspace.writing():
                return self._with_news(status.report(workspace, launch.follow(workspace)))
        except (Busy, OSError) as obstacle:
            with self._reading():
                return self._with_news(status.report(workspace, status.why_unsaved(obstacle)))

    def analyse(self, method: str | None = None) -> Json:
        from climtune.sessions.tuning import analyse

        with self._reading() as workspace:
            method = self._method(method)
            return self._with_news(
                analyse.as_json(method, workspace.ledger.step, analyse.analyse(workspace, method)[1])
            )

    def advance(self, method: str | None = None) -> Json:
        from climtune.sessions.tuning import analyse

        with self._writing() as workspace:
            method = self._method(method)
            launch.follow(workspace)
            return self._with_news(analyse.as_json(method, *analyse.advance(workspace, method)))

    def undo(self) -> Json:
        """Reopens the last frozen step, or takes back a retune that came after it. No run is deleted."""
        with self.workspace.writing():
            return retune.undo(self.workspace)

    def retune(self, name: str | None = None) -> Json:
        """Says that the model has changed. The runs so far become a configuration of this name."""
        with self._writing() as workspace:
            return retune.retune(workspace, name)

    def auto(
        self,
        method: str | None = None,
        steps: int | None = None,
        runs: int | None = None,
        budget: int | None = None,
        say: Callable[[str], None] = _quiet,
        *,
        detach: bool = False,
        as_job: bool = False,
        configuration: str | None = None,
        core_hours: float | None = None,
    ) -> Json:
        from climtune.sessions.tuning import background

        order = auto.Order(
            self._method(method), steps, runs, budget, self.workspace.configuration(configuration), core_hours
        )
        if detach or as_job:
            return (background.submit if as_job else background.detach)(self.workspace, order)
        with self.workspace.writing("auto"):
            (self.folder / auto.STOP_FILE).unlink(missing_ok=True)
            return auto.run(self.workspace, order, say)

    def stop(self) -> Json:
        """Asks `auto` to stop, wherever it runs or waits to. Runs that have started go on."""
        (self.folder / auto.STOP_FILE).touch()
        holder = self.workspace.lock.holder()
        return {"running": bool(holder and holder.purpose == "auto" and not holder.dead)}

    def predict(self, table: Where) -> Json:
        from climtune.sessions.tuning import emulators

        with self._reading() as workspace:
            return emulators.predict(workspace, Path(table))

    def sensitivity(self) -> Json:
        from climtune.sessions.tuning import emulators

        with self._reading() as workspace:
            return emulators.sensitivity(workspace)

    def verify(self) -> Json:
        """Twin experiments on the pool: how well the targets recover each run's known parameters."""
        from climtune.sessions.tuning import emulators

        with self._reading() as workspace:
            return emulators.verify(workspace)

    def front(self, a: str, b: str) -> Json:
        """The trade-off between two tuned targets, from the optimum of the first to that of the second."""
        from climtune.sessions.tuning import decisions

        with self._reading() as workspace:
            return decisions.front(workspace, a, b)

    def fewest(self) -> Json:
        """The best tuning with one changed parameter, with two, and so on."""
        from climtune.sessions.tuning import decisions

        with self._reading() as workspace:
            return decisions.fewest(workspace)

    def extremes(self, metric: str) -> Json:
        """The least and the greatest value of a metric, among the tunings that fit about as well as the answer."""
        from climtune.sessions.tuning import decisions

        with self._reading() as workspace:
            return decisions.extremes(workspace, metric)

    def adopt(self, run: str | None = None, *, none: bool = False) -> Json:
        """Makes a finished run the tuning that `export` writes. Without a run, the answer is written again."""
        from climtune.sessions.exchange import adoption

        if run is not None and none:
            raise InputError("Name a run to adopt, or give --none, but not both.")
        with self._writing() as workspace:
            return adoption.adopt(workspace, run)

    def phase(self, *keep: str, dry_run: bool = False) -> Json:
        """Goes on tuning the named parameters, or those that matter, and fixes the rest at the best run."""
        from climtune.sessions.tuning import phase

        with self._reading() if dry_run else self._writing() as workspace:
            plan = phase.plan_phase(workspace, keep)
            if not dry_run:
                phase.start_phase(workspace, plan)
        return {**plan, "dry_run": dry_run}

    def inherit(self, other: Where) -> Json:
        """Narrows history matching to another session's NROY."""
        from climtune.sessions.tuning import inherit

        with self._writing() as workspace:
            return inherit.inherit(workspace, Path(other))

    def export(self, file: Where, format: str | None = None, method: str | None = None) -> Json:
        from climtune.sessions.exchange import export

        with self._reading() as workspace:
            return {"file": str(file), **export.export(workspace, Path(file), format, self._method(method))}

    def report(self, file: Where) -> Json:
        from climtune.sessions.report import document

        with self._reading() as workspace:
            document.write_report(workspace, Path(file))
        return {"file": str(file)}

    def plot(self, view: str, file: Where, subject: str = "", method: str | None = None) -> Json:
        from climtune.sessions.report import document

        with self._reading() as workspace:
            document.write_picture(workspace, Path(file), view, subject, self._method(method))
        return {"file": str(file)}

    def unlock(self) -> Json:
        """Takes the lock from its holder, which can then write no more."""
        holder = self.workspace.lock.holder()
        if holder:
            self.workspace.lock.evict(holder)
        return {"holder": holder and str(holder)}


def _path(where: Where | None) -> Path | None:
    return None if where is None else Path(where)
