"""`Session`: the public API, which the app, the commands and scripts all use.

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

    The work goes in steps. `design` plans runs, `launch` starts them, and `advance` freezes their analysis and opens
    the next step. `auto` repeats those three.

    Most calls return what the command of the same name prints with --json; docs/commands.md has more on the keys.
    `warnings` is always a list of sentences. Calls raise `InputError` for bad input, and `WorkError` if the work fails.
    """

    def __init__(self, folder: Where, *, lock: Lock | None = None) -> None:
        """Refer to the session in a folder, without reading it yet. `open` also checks that it can be read.

        Args:
            folder: The session's folder.
            lock: The lock to write under. By default the session makes its own.
        """
        self.workspace = Workspace(Path(folder), lock)
        self.folder = self.workspace.folder

    @classmethod
    def open(cls, folder: Where) -> "Session":
        """Open an existing session, and read its settings and journal so that any fault in them is raised now.

        Args:
            folder: The folder that holds session.yaml.

        Returns:
            The session.
        """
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
        """Make a new session, with a commented session.yaml.

        Args:
            folder: Where to make it. It must not be a session already.
            parameters: A table of parameters and their ranges.
            targets: A table of metrics and their targets.
            quadtune: A glob pattern for QuadTune's regional files, one for each run. The parameters, fields and runs
                are taken from them. It needs `obs`, and cannot go with `parameters` or `targets`.
            obs: QuadTune's file of observations.
            say: Called with each note on the files that were read.

        Returns:
            The new session.
        """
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
        """Show how a variable in some files is understood, and compute its mean. It needs no session.

        Args:
            *files: NetCDF, GRIB or Zarr files or tables, or glob patterns for them.
            **options: The command's options: `variable`, `level`, `layer`, `period`, `skip`, `season`, `lat`, `lon`,
                `grid`, `units`, `every`, `anomaly` and `time`. `layer`, `period`, `lat` and `lon` are pairs.

        Returns:
            `mean` (or the statistic that `time` names), `statistic` (its name), `min`, `max`, `units`, `missing` (the
            share of the area without values) and `assumed` (what had to be assumed), with facts about what was read,
            such as `variable` and `grid`. With `every`, also the series, as `times` and `values`.
        """
        from climtune.sessions.outputs import inspect

        return inspect.inspect([str(file) for file in files], options)

    @contextmanager
    def _writing(self) -> Iterator[Workspace]:
        """Hold the lock, and first record the results of any runs that have finished."""
        _ = self.workspace.settings
        with self.workspace.writing():
            poll.take_in_finished(self.workspace)
            yield self.workspace

    @contextmanager
    def _reading(self) -> Iterator[Workspace]:
        """Take in the results of any finished runs in memory only, without the lock."""
        with self.workspace.rehearsing():
            poll.take_in_finished(self.workspace)
            yield self.workspace

    def _with_news(self, result: Json) -> Json:
        """Return the result with any corrections that the user has not yet been told of first in its warnings."""
        return result | {"warnings": [*as_warnings(pool.untold_corrections(self.workspace)), *result["warnings"]]}

    def _method(self, method: str | None) -> str:
        """Return the method's name, or the open step's if none is given. Raise `InputError` if it is unknown."""
        method = method or self.workspace.method
        entry(method)
        return method

    def set(self, changes: Mapping[str | tuple[str, ...], Any]) -> None:
        """Change settings in session.yaml. `edits(undo=True)` takes the change back.

        Args:
            changes: The new value of each setting, or None to remove it. A key is a dotted path such as
                "metrics.clt.tolerance", or a tuple of the parts, which is needed if a name has a dot in it.
        """
        paths = {tuple(key.split(".")) if isinstance(key, str) else key: value for key, value in changes.items()}
        edits.apply(self.workspace, paths)

    def edits(self, undo: bool = False) -> Json:
        """List the edits of session.yaml since the last step was frozen. Those made in a text editor are not listed.

        Args:
            undo: Whether to take back the latest edit first.

        Returns:
            `edits` (a sentence for each, oldest first) and `undone` (the edit that was taken back, or None).
        """
        undone = edits.take_back(self.workspace).description if undo else None
        return {"edits": [edit.description for edit in edits.since_last_step(self.workspace)], "undone": undone}

    def choose(self, method: str) -> None:
        """Set the open step's method, which other calls use unless they are given one.

        Args:
            method: The method's name, such as "history" or "refine".
        """
        with self._writing() as workspace:
            workspace.record({"event": "method", "method": self._method(method)})

    def check(self) -> Json:
        """Look for faults in the settings, observations, model files and launcher, before core-hours are spent.

        Returns:
            `facts` (what is tuned and compared, and how a run would be launched), `changes` (what a run would change in
            the model's files) and `warnings`. Each is a list of lines.

        Raises:
            InputError: There are faults. The message lists them all.
        """
        from climtune.sessions import check

        with self._reading() as workspace:
            findings = check.check(workspace)
            return self._with_news(
                {"facts": findings.facts, "changes": findings.changes, "warnings": as_warnings(findings.warnings)}
            )

    def import_runs(self, *tables: Where, outputs: str | None = None, configuration: str | None = None) -> Json:
        """Take in runs that were made elsewhere. Nothing is recorded unless all the tables are valid.

        Rows are joined by run id, between the tables and with the session's runs. A table of parameter values alone
        gives planned runs.

        Args:
            *tables: Tables with a row for each run. A tuning in YAML, JSON or a namelist counts as one run.
            outputs: The runs' output folders, as a pattern such as "runs/{run}", where {run} stands for the id.
            configuration: The configuration that the runs were made with. The default is the main one.

        Returns:
            `added` and `updated` (lists of run ids), and `warnings`.
        """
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
        """Plan the next runs, without launching them.

        The method's proposal replaces any earlier one that was never launched. With `repeat` or `at`, the runs that a
        method has planned stay.

        Args:
            method: The method that proposes the runs. The default is the open step's.
            runs: How many runs. By default the method chooses, and `repeat` plans three.
            repeat: The id of a run. Replicates of it are planned instead.
            configuration: The configuration that the method's runs are for. The default is the main one.
            at: The values for one run of your own, as a mapping or as "NAME=VALUE" strings. Parameters that are not
                named are at the method's answer, or at their defaults if there is none yet. It cannot go with `runs`,
                `repeat` or `configuration`.

        Returns:
            `runs` (the planned runs, as in `status` but without `left_out`) and `warnings`.
        """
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
        """Start all the planned runs.

        Args:
            wait: Whether to return only when no run is queued or running.
            say: Called with each line of progress, such as the estimated cost.

        Returns:
            The keys of `status`, and `launched` (the ids of the runs that were started).

        Raises:
            WorkError: With `wait`, none of the runs succeeded, or only one of three or more.
        """
        with self._writing() as workspace:
            launch.follow(workspace)
            runs = workspace.ledger.having("planned")
            cost = launch.estimate(workspace, len(runs))
            if runs:
                say(f"Launching {cost.sentence}")
                start = auto.start if wait else launch.launch
                start(workspace, runs)
        return self._launched([run.id for run in runs], cost.warnings if runs else [], wait, say)

    def estimate(self, runs: int | None = None) -> Json:
        """Estimate what launching some runs would cost.

        Args:
            runs: How many runs. The default is the planned ones.

        Returns:
            `runs` (their number), `core_hours` (None if unknown), `sentence` (the estimate in words) and `warnings`.
        """
        workspace = self.workspace
        if runs is None:
            runs = len(workspace.ledger.having("planned"))
        return vars(launch.estimate(workspace, runs))

    def retry(self, *runs: str, wait: bool = False, say: Callable[[str], None] = _quiet) -> Json:
        """Launch runs again that did not succeed.

        Args:
            *runs: Their ids. The default is all such runs, except those of a model from before a `retune`.
            wait: Whether to return only when no run is queued or running.
            say: Called with any notice that comes up while waiting.

        Returns:
            The keys of `status`, and `launched` (the ids of the runs that were started).

        Raises:
            WorkError: There is nothing to retry; or, with `wait`, too few succeeded, as for `launch`.
        """
        with self._writing() as workspace:
            retried = launch.retry(workspace, runs)
        return self._launched([run.id for run in retried], [], wait, say)

    def _launched(self, ids: list[str], warnings: Sequence[str], wait: bool, say: Callable[[str], None]) -> Json:
        """Wait for the launched runs if asked to, and return the result of `launch` or `retry`."""
        workspace = self.workspace
        if wait:
            auto.wait(workspace, say)
            done = sum(workspace.run(name).state == "done" for name in ids)
            if done < min(2, len(ids)) and (not done or len(ids) > 2):
                raise WorkError(f"{done} of the {len(ids)} launched succeeded.{pool.first_failure(workspace)}")
        return {**status.report(workspace, *warnings), "launched": ids}

    def cancel(self, *runs: str) -> Json:
        """Cancel runs that are planned, queued or running.

        Args:
            *runs: Their ids. The default is all such runs.

        Returns:
            `cancelled` (their ids). A run that has started may take a while to reach the state "cancelled".
        """
        with self._writing() as workspace:
            return {"cancelled": [run.id for run in launch.cancel(workspace, runs)]}

    def include(self, *runs: str, included: bool = True) -> None:
        """Put runs into the analyses or leave them out, overruling climtune's own judgement.

        Args:
            *runs: Their ids.
            included: True to use them, and False to leave them out.
        """
        with self._writing() as workspace:
            workspace.record(*(change(workspace.run(name), included=included) for name in runs))

    def log(self, run: str, lines: int = 200) -> str:
        """Read the end of a run's log, followed by the scheduler's output for its job.

        Args:
            run: The run's id.
            lines: The most lines to return.

        Returns:
            The text itself, and not JSON. It is empty if there is no log yet.
        """
        return pool.log_tail(self.workspace, self.workspace.run(run), lines)

    def status(self) -> Json:
        """Poll the launcher, read the runs that have finished, and report where the session stands.

        While another process holds the session, or if the folder cannot be written, nothing is saved and a warning says
        so.

        Returns:
            `name`, `step` (the open step's number), `method`, `adopted` (a run's id, or None), `counts` (of runs, by
            state), `core_hours` (spent so far), `steps` (the frozen ones, each with `step`, `method` and `headline`),
            `runs`, `next` (the suggested `action` and its `reason`) and `warnings`.

            Each run has `id`, `state`, `step`, `method`, `label`, `reason`, `attempts`, `version`, `member`,
            `configuration`, `parameters`, `metrics` and `left_out` (why the analyses do not use it, or None).
        """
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
        """Analyse the finished runs with a method. It changes nothing, except that it keeps its fits in cache/.

        Args:
            method: The method's name. The default is the open step's.

        Returns:
            `method`, `step`, `headline`, `advice`, `recommended` (the answer: a value for each parameter), `best_run`,
            `outcome` (the scores and each target's errors), `adopted` and `warnings`. docs/commands.md lists the
            further keys, and those that each method adds.
        """
        from climtune.sessions.tuning import analyse

        with self._reading() as workspace:
            method = self._method(method)
            step = workspace.ledger.step
            _, analysis = analyse.analyse(workspace, method)
            return self._with_news(analyse.as_json(method, step, analysis))

    def advance(self, method: str | None = None) -> Json:
        """Freeze the open step's analysis, and open the next step.

        Args:
            method: The method whose analysis is frozen. The default is the open step's.

        Returns:
            The keys of `analyse`. `step` is the number of the step that was frozen.

        Raises:
            WorkError: Too few of the step's runs are done, or nothing has changed since the last step was frozen.
        """
        from climtune.sessions.tuning import analyse

        with self._writing() as workspace:
            method = self._method(method)
            launch.follow(workspace)
            step, analysis = analyse.advance(workspace, method)
            return self._with_news(analyse.as_json(method, step, analysis))

    def undo(self) -> Json:
        """Reopen the last frozen step, or take back a retune that came after it. No run is deleted.

        Returns:
            `step` (the number of the step that is now open). If a retune was taken back, also `retune` (its name).
        """
        with self.workspace.writing():
            return retune.undo(self.workspace)

    def retune(self, name: str | None = None) -> Json:
        """Record that the model has changed. The runs made before the change become a configuration of their own.

        Args:
            name: What to call the earlier model. The default is the first of v1, v2 and so on that is free.

        Returns:
            `configuration` (that name) and `runs` (the ids of the runs that now belong to the earlier model).
        """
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
        """Design, launch, wait and advance, step after step, until the steps or the budget are used up.

        It ends sooner if the method has finished, or after `stop`.

        Args:
            method: The method's name. The default is the open step's.
            steps: The most steps to take. The default is `budget` / `runs`, rounded up, if both are given, and
                otherwise the method's usual number.
            runs: The runs in each step.
            budget: The runs in all, which are shared out over the steps.
            say: Called with each line of progress. In the background, the lines go to auto.log instead.
            detach: Whether to go on in a background process, which survives logout.
            as_job: Whether to go on in a batch job.
            configuration: The configuration to run. The default is the main one.
            core_hours: A budget in core-hours, which may be shared with a cheaper configuration. It cannot go with
                `budget`, `runs` or `configuration`.

        Returns:
            The keys of `analyse` for the last step that it froze, if any, and `runs_used`. With `core_hours`, also
            `plan` (the runs first planned for each configuration). After `stop`, also `stopped`.

            With `detach` or `as_job`, it returns without waiting for the work: `detached`, `log` (the log's path), and
            `pid` or `job`.
        """
        from climtune.sessions.tuning import background

        order = auto.Order(
            self._method(method), steps, runs, budget, self.workspace.configuration(configuration), core_hours
        )
        if as_job:
            return background.submit(self.workspace, order)
        if detach:
            return background.detach(self.workspace, order)
        with self.workspace.writing("auto"):
            (self.folder / auto.STOP_FILE).unlink(missing_ok=True)
            return auto.run(self.workspace, order, say)

    def stop(self) -> Json:
        """Ask `auto` to stop, whether it is running or still waits in a queue. Runs that have started go on.

        Returns:
            `running` (whether an `auto` held the session when it was asked).
        """
        (self.folder / auto.STOP_FILE).touch()
        holder = self.workspace.lock.holder()
        return {"running": bool(holder and holder.purpose == "auto" and not holder.dead)}

    def predict(self, table: Where) -> Json:
        """Predict the outputs at given parameter values, with the emulators.

        Args:
            table: A table with a row for each point and a column for each parameter. A parameter without a column is at
                its default.

        Returns:
            `mean`, `sd`, and the ends `low` and `high` of the 95% interval. Each maps a metric, or a field's component
            such as "swcf PC1", to a list with a value for each row.

            Also `viable` (each row's chance of running and staying in the targets' regime), `plausible` (whether
            history matching has not ruled each row out, or None if it cannot say) and `warnings`.
        """
        from climtune.sessions.tuning import emulators

        with self._reading() as workspace:
            return emulators.predict(workspace, Path(table))

    def sensitivity(self) -> Json:
        """Compute the emulators' Sobol indices, and compare each target's signal with its noise.

        Returns:
            `first` and `total` (the first-order and total indices, by metric and then by parameter), `first_error` and
            `total_error` (the half-widths of their 95% intervals), `noise_ratio`, `noise` and `warnings`.

            `noise` gives each target's `signal`, `noise`, `ratio`, `source`, `length` and `length_for_tolerance`.
        """
        from climtune.sessions.tuning import emulators

        with self._reading() as workspace:
            return emulators.sensitivity(workspace)

    def verify(self) -> Json:
        """Run twin experiments, to see how well tuning to a run's output recovers that run's known parameters.

        Finished runs stand in for the observations in turn, so no new run is needed. See docs/trust.md.

        Returns:
            `error`, `guess_error`, `held`, `width` and `verdict` for all parameters together; `parameters` (the same
            for each one); `twins` (the values that were found for each run); and `warnings`.
        """
        from climtune.sessions.tuning import emulators

        with self._reading() as workspace:
            return emulators.verify(workspace)

    def front(self, a: str, b: str) -> Json:
        """Trace the trade-off between two tuned targets, from the optimum of the first to that of the second.

        Args:
            a: The first target's name.
            b: The second target's name.

        Returns:
            `targets` (the two targets' keys in `errors`), `points`, `answer` (the position in `points` of the one with
            today's weights) and `warnings`.

            Each point has its two `weights`, and the keys of a predicted tuning: `parameters`, `score`, `score_sd`,
            `errors`, `values`, `sd` and `far`. See docs/decisions.md.
        """
        from climtune.sessions.tuning import decisions

        with self._reading() as workspace:
            return decisions.front(workspace, a, b)

    def fewest(self) -> Json:
        """Find the best tuning with one parameter changed from its default, with two, and so on.

        Returns:
            `steps`, `left_to_gain` (what all further changes would gain in score), `noise` (the noise in a run's score)
            and `warnings`. Each step has `changed` (the parameters' names), and the keys of a predicted tuning as in
            `front`.
        """
        from climtune.sessions.tuning import decisions

        with self._reading() as workspace:
            return decisions.fewest(workspace)

    def extremes(self, metric: str) -> Json:
        """Find the lowest and the highest value of a metric, among the tunings that fit about as well as the answer.

        Args:
            metric: The metric's name.

        Returns:
            `metric`, `low`, `high`, `worth` (for each target and constraint, the range that there would be without it)
            and `warnings`. `low` and `high` each have the metric's `value` and `value_sd`, and the keys of a predicted
            tuning as in `front`.
        """
        from climtune.sessions.tuning import decisions

        with self._reading() as workspace:
            return decisions.extremes(workspace, metric)

    def adopt(self, run: str | None = None, *, none: bool = False) -> Json:
        """Make a finished run the tuning that `export` writes, in place of the method's answer.

        Args:
            run: The run's id. Without one, `export` goes back to writing the answer.
            none: Says outright that no run is to be adopted, as --none does. It cannot go with `run`.

        Returns:
            `adopted` (the run's id, or None).
        """
        from climtune.sessions.exchange import adoption

        if run is not None and none:
            raise InputError("Name a run to adopt, or give --none, but not both.")
        with self._writing() as workspace:
            return adoption.adopt(workspace, run)

    def phase(self, *keep: str, dry_run: bool = False) -> Json:
        """Start a new phase: go on tuning some parameters, and fix the rest at the best run's values.

        Args:
            *keep: The parameters to go on tuning, which may include fixed ones. The default is those with a total Sobol
                index of at least 0.1 for some target, and those that no run has varied.
            dry_run: Whether to return the plan only, and leave session.yaml as it is.

        Returns:
            `kept` (names), `fixed` (the value of each of the others), `best_run` and `reference` (run ids; the second
            may be None), `total_index` (each parameter's largest total Sobol index) and `dry_run`.
        """
        from climtune.sessions.tuning import phase

        with self._reading() if dry_run else self._writing() as workspace:
            plan = phase.plan_phase(workspace, keep)
            if not dry_run:
                phase.start_phase(workspace, plan)
        return {**plan, "dry_run": dry_run}

    def inherit(self, other: Where) -> Json:
        """Keep history matching to the region that another session has not ruled out yet (its NROY).

        The other session's frozen waves are copied, so it may be moved or deleted afterwards.

        Args:
            other: The other session's folder.

        Returns:
            `waves` (how many it has), `parameters` (the names that the sessions share) and `warnings`.
        """
        from climtune.sessions.tuning import inherit

        with self._writing() as workspace:
            return inherit.inherit(workspace, Path(other))

    def export(self, file: Where, format: str | None = None, method: str | None = None) -> Json:
        """Write the runs or the tuning for other programs. It refuses to replace a file that the session reads.

        The tuning is the adopted run's values if there is one, and otherwise the method's answer.

        Args:
            file: The file to write, or the folder for a format with several files.
            format: For the runs, "csv", "netcdf" or "htexplo". For the tuning, "yaml", "json", "namelist", "template"
                or "files" (the model's own). By default it follows from the name of `file`.
            method: The method whose answer is written. The default is the open step's.

        Returns:
            `file`. For an adopted run's values, also `adopted` (its id) and `record` (the path of the provenance file).
            Where there are any, also `elsewhere` (tuned values that the files do not hold) and `warnings`.
        """
        from climtune.sessions.exchange import export

        with self._reading() as workspace:
            return {"file": str(file), **export.export(workspace, Path(file), format, self._method(method))}

    def report(self, file: Where) -> Json:
        """Write the session's report as one HTML file. It needs the `report` extra.

        Args:
            file: The file to write.

        Returns:
            `file` (its path).
        """
        from climtune.sessions.report import document

        with self._reading() as workspace:
            document.write_report(workspace, Path(file))
        return {"file": str(file)}

    def plot(self, view: str, file: Where, subject: str = "", method: str | None = None) -> Json:
        """Save one of the app's views as a picture. It needs the `report` extra.

        Args:
            view: The view's name, with or without its pane in front, such as "biases/predicted".
            file: The file to write, which must end in .png, .pdf or .svg.
            subject: The metric or field to show. The default is the view's first.
            method: The method whose analysis is shown. The default is the open step's.

        Returns:
            `file` (its path).
        """
        from climtune.sessions.report import document

        with self._reading() as workspace:
            document.write_picture(workspace, Path(file), view, subject, self._method(method))
        return {"file": str(file)}

    def unlock(self) -> Json:
        """Take the lock from the process that holds the session, which can then write no more.

        Returns:
            `holder` (a description of that process, or None if the session was not locked).
        """
        holder = self.workspace.lock.holder()
        if holder:
            self.workspace.lock.evict(holder)
        return {"holder": holder and str(holder)}


def _path(where: Where | None) -> Path | None:
    return None if where is None else Path(where)
