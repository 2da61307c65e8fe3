"""PBS Pro and OpenPBS. A batch is one job array, which is found again by its name."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from climtune.engine.base.errors import InputError
from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.contract import Batch, Cost, Request, Sighting

MARK, SCRIPT = "#PBS", "job.pbs"
_LETTERS = {"account": "A", "queue": "q", "partition": "q", "project": "P"}
# An array's subjob is 12[3], and the array itself 12[].
_ROW = re.compile(r"(\d+)(\[(\d*)\])?\S* +\S+ +\S+ +(b\d+-[0-9a-f]{8}) .* ([A-Z]) +\S+ *")


class Job(NamedTuple):
    batch: str
    id: str
    subjob: int | None
    sighting: Sighting


def _flags(request: Request) -> Iterator[str]:
    """A single letter is qsub's option of that name, and anything else a resource."""
    for key, values in request.options.items():
        name = _LETTERS.get(key, key.lstrip("-"))
        for value in values or ["true"]:
            if len(name) > 1:
                yield from ["-l", f"{'walltime' if name == 'time' else name}={value}"]
            elif value.lower() != "false":
                yield from [f"-{name}"] + [value] * (value.lower() != "true")


def parse_queue(text: str) -> Iterator[Job]:
    """`qstat -w -t -s` gives each job a row, and then an indented comment that says why it waits."""
    for line, following in pairwise([*text.splitlines(), ""]):
        if match := _ROW.fullmatch(line):
            number, brackets, index, batch, state = match.groups()
            comment = following.strip(" -") if following.startswith(" ") else ""
            sighting = (
                Sighting("done")
                if state in "XF"
                else Sighting("running")
                if state in "RESU"
                else Sighting("queued", comment)
            )
            yield Job(batch, number + (brackets or ""), None if brackets == "[]" else int(index or 0), sighting)


def _queue(batches: Sequence[Batch]) -> list[Job]:
    names = {batch.name for batch in batches}
    listing = scheduler.call(["qstat", "-w", "-t", "-s", "-u", scheduler.owners(batches)])
    return [job for job in parse_queue(listing) if job.batch in names]


def _values(request: Request, flag: str) -> list[str]:
    words = [*scheduler.directive_words(request, MARK), *_flags(request)]
    return [word[2:] or following for word, following in pairwise([*words, ""]) if word.startswith(flag)]


class Pbs:
    poll_seconds = 30.0
    most_runs = 1000

    def check(self, request: Request, batch: Batch) -> str:
        scheduler.call(["qstat", "-Q", *_values(request, "-q")[-1:]])
        return "PBS answers, and has the queue. It has no way to try a job without submitting it."

    def cost(self, request: Request) -> Cost:
        resources = dict(part.partition("=")[::2] for text in _values(request, "-l") for part in text.split(","))
        chunks = (re.findall(r"^\d+|(?<=ncpus=)\d+", chunk) for chunk in resources.get("select", "").split("+"))
        cores = sum(math.prod(map(int, numbers)) for numbers in chunks) * int(
            re.sub(r"\D", "", resources.get("ncpus", "")) or 1
        )
        if not re.fullmatch(r"\d+(:\d+){0,2}", limit := resources.get("walltime", "0")):
            raise InputError(f'session.yaml: the time limit "{limit}" is not understood. Write it as HH:MM:SS.')
        hours = sum(int(part) * 60**k for k, part in enumerate(reversed(limit.split(":")))) / 3600
        where = "on PBS" + "".join(f", queue {queue}" for queue in _values(request, "-q")[-1:])
        return Cost(
            request.cores or cores,
            hours or None,
            where + f", {request.max_running} at a time" * bool(request.max_running),
        )

    def submit(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> dict[str, Any]:
        scheduler.write_script(batch.folder / SCRIPT, request, MARK, 'exec bash job.sh "${PBS_ARRAY_INDEX:-0}"')
        # An array needs two subjobs or more, and must be rerunnable; job.sh sees to it that no run runs twice.
        last = len(batch.run_folders) - 1
        own = ["-J", f"0-{last}", "-r", "y", "-o", "^array_index^.out"] if last else ["-r", "n", "-o", "0.out"]
        if last and request.max_running:
            own += ["-W", f"max_run_subjobs={request.max_running}"]
        if scheduler.must_wait(request, batch, earlier):
            ahead = {re.sub(r"\[\d+\]", "[]", job.id) for job in _queue(earlier) if job.sighting.state != "done"}
            own += ["-W", ":".join(["depend=afterany", *sorted(ahead)])] * bool(ahead)
        said = scheduler.call(["qsub", *_flags(request), "-N", batch.name, "-j", "oe", *own, SCRIPT], batch.folder)
        return {"job": said.strip(), "user": scheduler.owners([])}

    def submit_command(self, request: Request, folder: Path, command: str) -> str:
        scheduler.write_script(folder / "auto.job", request, MARK, f"{command} >>auto.log 2>&1")
        own = ["-N", "climtune-auto", "-r", "n", "-j", "oe", "-o", "auto.out"]
        return scheduler.call(["qsub", *_flags(request), *own, "auto.job"], folder).strip()

    def poll(self, batches: Sequence[Batch]) -> dict[tuple[str, int], Sighting]:
        return {(job.batch, job.subjob): job.sighting for job in _queue(batches) if job.subjob is not None}

    def cancel(self, batch: Batch, indices: Sequence[int]) -> None:
        if jobs := [job.id for job in _queue([batch]) if job.subjob in indices and job.sighting.state != "done"]:
            scheduler.call(["qdel", *jobs])
