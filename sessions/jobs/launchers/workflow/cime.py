"""The preset cime: what it asks of a base case, and how it tells from a clone's files that a run reached its end."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count, suggestion
from climtune.sessions.jobs.launchers.contract import Request
from climtune.sessions.jobs.launchers.workflow.cime_case import Case
from climtune.sessions.jobs.launchers.workflow.presets import (
    OTHERWISE,
    Preset,
    marked_folders,
    modified,
    staged_at,
    text_of,
)

_EVENT = re.compile(r": (case\.run|case\.submit|st_archive|model execution) (starting|success|error)(.*)")
_SCRIPT_EVENT = re.compile(r"(Starting|Completed) script (.*)")


class Event(NamedTuple):
    """A line of CaseStatus. `jobs` is the rest of the line, where CIME may name the jobs concerned."""

    phase: str
    outcome: str
    jobs: str


class Status:
    """What a case's CaseStatus and XML variables say of its run.

    The lines of case.submit are written only when it returns. With no batch system they therefore follow those of the
    run, and with a quick queue they may fall among them.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self.text = text_of(case.folder / "CaseStatus")
        self.events = [Event(*found) for found in _EVENT.findall(self.text)]

    def positions(self, phase: str, outcome: str = "") -> list[int]:
        """Return the positions of the events of this phase, and of this outcome if one is given."""
        return [k for k, event in enumerate(self.events) if event.phase == phase and outcome in ("", event.outcome)]

    def _last(self, phase: str, outcome: str = "") -> int:
        return max(self.positions(phase, outcome), default=-1)

    @property
    def _awaits_run(self) -> bool:
        """Whether the case.run that was submitted last has yet to start."""
        # `case.submit --job case.st_archive` names only that job.
        submissions = [
            k
            for k in self.positions("case.submit", "success")
            if "case.run:" in self.events[k].jobs or "case." not in self.events[k].jobs
        ]
        starts = self.positions("case.run", "starting")
        if not submissions:
            return False
        job = re.search(r"case\.run:(\d+)", self.events[submissions[-1]].jobs)
        started = [number[0] for k in starts if (number := re.search(r"\d+", self.events[k].jobs))]
        if job and job[1] in started:
            return False
        # With --resubmit-immediate one submission stands for every segment, and names the last one's job.
        if job and started and int(job[1]) > int(started[-1]):
            return True
        return submissions[-1] > max(starts, default=-1) and len(starts) < len(submissions)

    @property
    def error(self) -> str:
        """The phase that failed and was not tried again. CIME may retry the model's execution within one case.run."""
        resubmitted = self._last("case.submit", "success") if self._awaits_run else -1
        for phase in ("case.run", "st_archive", "case.submit"):
            failure = self._last(phase, "error")
            if failure > max(resubmitted, self._last(phase, "success"), self._last(phase, "starting")):
                return "model execution" if phase == "case.run" and self._model_failed else phase
        return ""

    @property
    def _model_failed(self) -> bool:
        later = (self._last("model execution", "starting"), self._last("case.run", "starting"))
        return self._last("model execution", "error") > max(*later, self._last("case.run", "success"))

    @property
    def shortfall(self) -> str:
        """Why the case's files do not show that the run reached its end, or an empty text if they do."""
        if error := self.error:
            return f"CaseStatus has an error in {error}"
        if self._model_failed:
            return "CaseStatus has an error in model execution"
        if self.case.resubmit:
            return f"the case stopped with RESUBMIT still {self.case.resubmit}"
        ended = self._last("case.run", "success")
        if ended < 0 or ended < self._last("case.run") or self._awaits_run:
            return "CaseStatus does not show that its last case.run succeeded"
        archived = self._last("st_archive", "success")
        if self.case.is_true("DOUT_S") and archived < max(ended, self._last("st_archive")):
            return "CaseStatus does not show that st_archive succeeded"
        scripts = _SCRIPT_EVENT.findall(self.text)
        if scripts and scripts[-1][0] == "Starting":
            return f"CaseStatus does not show that the script {scripts[-1][1].strip()} completed"
        return ""

    def has_set(self, variable: str) -> bool:
        """Return whether xmlchange was used to give this case its own value."""
        return bool(re.search(rf"xmlchange .*\b{variable}\b", self.text))


def _lost_segments(status: Status) -> str:
    """Return a complaint if a clone made only one of the segments that its base case asks for.

    create_clone sets RESUBMIT to 0, so a script that does not set it again makes one segment of many.
    """
    base = status.case.base
    if base and base.resubmit and len(status.positions("case.run", "success")) == 1 and not status.has_set("RESUBMIT"):
        return (
            f"the clone made one segment, and its base case has RESUBMIT={base.resubmit}. "
            "create_clone resets that, so your script must set it with xmlchange"
        )
    return ""


def _sharer(case: Case, variable: str, folder: Path) -> str:
    """Name the case with which this one shares the folder that the variable gives, if there is one."""
    path = case.path(variable)
    if not path or any(path.is_relative_to(own.resolve()) for own in (folder, case.folder)):
        return ""
    if case.base and case.base.path(variable) == path:
        return "its base case"
    is_named_for_run = any(name in part for part in path.parts for name in (case.name, folder.name))
    if not (is_named_for_run or Status(case).has_set(variable)):
        return "its base case"
    if folder.name not in str(path):
        for other in sorted(folder.parent.iterdir()):
            if other != folder and any(other_case.path(variable) == path for other_case in _cases(other)):
                return f"the run {other.name}"
    return ""


def _cases(folder: Path) -> list[Case]:
    """Return the cases of the run's latest attempt. If none has been written to since that began, the newest one."""
    homes = sorted(marked_folders(folder, "CaseStatus"), key=lambda home: modified(home / "CaseStatus"))
    fresh = [home for home in homes if modified(home / "CaseStatus") >= staged_at(folder)]
    return [Case(home) for home in fresh or homes[-1:]]


def _base(request: Request) -> Case | None:
    return Case(Path(path)) if (path := request.workflow.get("case")) else None


def _vet_base(base: Case, request: Request) -> None:
    if not base.folder.is_dir():
        raise InputError(f"there is no base case at {base.folder}. Name the folder that create_newcase made.")
    if not (base.folder / "xmlchange").exists() or not base.entries:
        raise InputError(
            f"{base.folder} is not a CIME case, or its source code is gone: it lacks xmlchange or env_run.xml."
        )
    if base.value("BUILD_COMPLETE").upper() == "FALSE":
        raise InputError(f"the base case {base.folder} is not built. Run ./case.setup and ./case.build in it.")
    if (system := base.machine_batch_system) not in ("", "slurm", "pbs") and not request.workflow.get("status"):
        raise InputError(f"the base case submits to {system}, whose jobs climtune cannot list. {OTHERWISE}")


def _vet_files(base: Case, request: Request) -> None:
    """Refuse a file of the model's that the clone would not read."""
    user_files = [Path(name).name for name in request.files if Path(name).name.startswith("user_nl_")]
    if not user_files:
        raise InputError("no parameter would reach a clone of the base case. List a user_nl file under namelists.")
    # case.setup writes one for each component, and always one for the coupler.
    read = [path.name for path in base.folder.glob("user_nl_*")]
    for name in user_files:
        if "user_nl_cpl" in read and name not in read:
            raise InputError(f"the base case has no {name}, so its clones would not read it. {suggestion(name, read)}")


class Cime(Preset):
    knows_best = True

    def vet(self, request: Request) -> None:
        if not (base := _base(request)):
            return
        try:
            _vet_base(base, request)
            if request.workflow.get("clones"):
                _vet_files(base, request)
                base.create_clone()
                if base.needs_staged_restarts:
                    base.staged_restarts()
        except InputError as error:
            raise InputError(f"{request.workflow['case_line']}: {error}") from None

    def remarks(self, request: Request) -> list[str]:
        base = _base(request)
        if not (base and request.workflow.get("clones")):
            return []
        notes = []
        if base.is_true("CONTINUE_RUN"):
            notes.append(
                "The base case has CONTINUE_RUN=TRUE, but each run starts from the beginning. If the case has run, "
                f"CIME has counted its RESUBMIT down; it is {base.resubmit}. Set both as a run is to start."
            )
        if not base.machine_batch_system:
            notes.append("The base case has no batch system, so the model will run on this machine.")
        build = base.path("EXEROOT")
        if build and base.value("MODEL") and not (program := build / f"{base.value('MODEL')}.exe").exists():
            notes.append(f"The base case's executable, {program}, is missing. Build the case again.")
        if base.needs_staged_restarts and not base.staged_restarts()[0]:
            notes.append(f"The base case starts from {base.value('RUN_REFCASE')}, but its RUNDIR has no file of that.")
        for name in (Path(path).name for path in request.files):
            mentions = [*request.files.values(), *request.scripts, request.workflow.get("post", "")]
            if not name.startswith("user_nl_") and not any(name in text for text in mentions):
                notes.append(f"Only user_nl files go into a clone, and none names {name}. The model will not read it.")
        return notes

    def description(self, request: Request) -> str:
        base = _base(request)
        if not (base and request.workflow.get("clones")):
            return ""
        length = count(base.resubmit + 1, "segment")
        if base.value("STOP_OPTION"):
            length += f" of {base.value('STOP_N')} {base.value('STOP_OPTION')}"
        return f"Each run would be a clone of {base.folder}, with {length}."

    def homes(self, folder: Path) -> Sequence[Path]:
        return [case.folder for case in _cases(folder)]

    def batch_system(self, folder: Path) -> str:
        return next((case.batch_system for case in _cases(folder) if case.batch_system), "")

    def objection(self, folder: Path) -> str:
        for case in _cases(folder):
            for variable in ("RUNDIR", "DOUT_S_ROOT") if case.is_true("DOUT_S") else ("RUNDIR",):
                if other := _sharer(case, variable, folder):
                    return (
                        f"its case shares its {variable}, {case.path(variable)}, with {other}. "
                        "Your script must use xmlchange to put that inside the run's folder"
                    )
        return ""

    def progress(self, folder: Path) -> str:
        statuses = [Status(case) for case in _cases(folder)]
        submitted = all(status.positions("case.submit") for status in statuses)
        if not submitted or any(status.error for status in statuses):
            return ""
        if not any(status.shortfall for status in statuses):
            return ""
        return "running" if any(status.positions("case.run") for status in statuses) else "queued"

    def newest_log(self, folder: Path) -> Path | None:
        """Return the model's own log if that failed, and otherwise that of the job which ran last."""
        jobs: list[Path] = []
        for case in _cases(folder):
            run = case.path("RUNDIR")
            if run and Status(case).error == "model execution":
                model_logs = [path for path in run.glob(f"{case.value('MODEL')}.log.*") if path.suffix != ".gz"]
                if model_logs:
                    return max(model_logs, key=modified)
            jobs += case.folder.glob(f"*.{glob.escape(case.name)}.[0-9]*")
        return max(jobs, key=modified, default=None) or super().newest_log(folder)

    def verdict(self, folder: Path, segments: int) -> str:
        statuses = [Status(case) for case in _cases(folder)]
        if not statuses:
            return "the command left no case with its CaseStatus in the run's folder"
        return next(filter(None, (status.shortfall or _lost_segments(status) for status in statuses)), "")
