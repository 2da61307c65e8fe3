"""PBS Pro and OpenPBS. A batch is one job array, which is found again by its name."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from climtune.engine.base.errors import InputError
from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.contract import (
    Batch,
    Cost,
    Launcher,
    Options,
    Refused,
    Request,
    Sighting,
    TooMany,
)

MARK = "#PBS"
SCRIPT = "job.pbs"
# The letter of qsub's option for each setting that has one.
_LETTERS = {"account": "A", "queue": "q", "partition": "q", "project": "P"}
# An array's subjob is 12[3], and the array itself 12[].
_ROW = re.compile(r"(\d+)(\[(\d*)\])?\S* +\S+ +\S+ +(b\d+-[0-9a-f]{8}) .* ([A-Z]) +\S+ *")


class Job(NamedTuple):
    """A row of qstat's listing. `subjob` is None for an array itself, and 0 for a job that is no array."""

    batch: str
    id: str
    subjob: int | None
    sighting: Sighting


def _flags(request: Request) -> Iterator[str]:
    """Yield qsub's arguments for the options. A single letter is the option of that name, and all else a resource.

    -V gives the job the user's environment, as Slurm does unasked.
    """
    for key, values in {"V": ["true"], **request.options}.items():
        name = _LETTERS.get(key, key.lstrip("-"))
        for value in values or ["true"]:
            if len(name) > 1:
                yield from ["-l", f"{'walltime' if name == 'time' else name}={value}"]
            elif value.lower() != "false":
                yield f"-{name}"
                if value.lower() != "true":
                    yield value


def parse_queue(text: str) -> Iterator[Job]:
    """Yield climtune's jobs in a listing.

    `qstat -w -t -s` gives each job a row, and then an indented comment that says why it waits.
    """
    for line, following in pairwise([*text.splitlines(), ""]):
        if match := _ROW.fullmatch(line):
            number, brackets, index, batch, state = match.groups()
            comment = following.strip(" -") if following.startswith(" ") else ""
            if state in "XF":
                sighting = Sighting("done")
            elif state in "RESU":
                sighting = Sighting("running")
            else:
                sighting = Sighting("queued", comment)
            yield Job(batch, number + (brackets or ""), None if brackets == "[]" else int(index or 0), sighting)


def _issuer(batch: Batch) -> str:
    """Return the server that is named in the id of the batch's job."""
    return (batch.receipt or {}).get("job", "").partition(".")[2]


def _queue(batches: Sequence[Batch]) -> list[Job]:
    """List the batches' jobs. Each server is asked in turn, since qstat by itself asks only the default one."""

    def ask(server: str, among: Sequence[Batch]) -> list[Job]:
        destination = [f"@{server}"] if server else []
        listing = scheduler.call(["qstat", "-w", "-t", "-s", "-u", scheduler.owners(among), *destination])
        return [job for job in parse_queue(listing) if job.batch in {batch.name for batch in among}]

    jobs = []
    for server in sorted({batch.server for batch in batches}):
        jobs += ask(server, [batch for batch in batches if batch.server == server])
    absent = [batch for batch in batches if not batch.server and all(job.batch != batch.name for job in jobs)]
    for server in sorted(set(filter(None, map(_issuer, absent)))):
        # The name in an id is not always one that can be called.
        with suppress(Refused):
            jobs += ask(server, [batch for batch in absent if _issuer(batch) == server])
    return jobs


def _full_id(batch: Batch, job: str) -> str:
    if issuer := _issuer(batch):
        job += f".{issuer}"
    if batch.server:
        job += f"@{batch.server}"
    return job


def _values(request: Request, flag: str) -> list[str]:
    """Return the values that a flag like -l is given, in the script's directives and then in the options."""
    words = [*scheduler.directive_words(request, MARK), *_flags(request)]
    return [word[2:] or following for word, following in pairwise([*words, ""]) if word.startswith(flag)]


def _resources(request: Request) -> dict[str, str]:
    return dict(part.partition("=")[::2] for text in _values(request, "-l") for part in text.split(","))


def _node_cores(request: Request) -> int:
    """Return the cores of the job's first chunk, or 0 if it asks for none. No variable tells a job that."""
    first_chunk = _resources(request).get("select", "").partition("+")[0]
    stated = re.search(r"(?:^|:)ncpus=(\d+)", first_chunk)
    return int(stated[1]) if stated else 0


class Pbs(Launcher):
    poll_seconds = 30.0

    def most_runs(self, request: Request) -> int:
        return 1000 * request.pack

    def server(self, request: Request) -> str:
        return "".join(queue.partition("@")[2] for queue in _values(request, "-q")[-1:])

    def remarks(self, request: Request) -> list[str]:
        return scheduler.unheeded(request, MARK)

    def check(self, request: Request, batch: Batch) -> str:
        scheduler.call(["qstat", "-Q", *_values(request, "-q")[-1:]])
        return "PBS answers, and has the queue. It has no way to try a job without submitting it."

    def cost(self, request: Request) -> Cost:
        resources = _resources(request)
        chunks = (re.findall(r"^\d+|(?<=ncpus=)\d+", chunk) for chunk in resources.get("select", "").split("+"))
        selected = sum(math.prod(map(int, numbers)) for numbers in chunks)
        cores = selected * int(re.sub(r"\D", "", resources.get("ncpus", "")) or 1)
        if not re.fullmatch(r"\d+(:\d+){0,2}", limit := resources.get("walltime", "0")):
            raise InputError(f'session.yaml: the time limit "{limit}" is not understood. Write it as HH:MM:SS.')
        hours = sum(int(part) * 60**k for k, part in enumerate(reversed(limit.split(":")))) / 3600
        where = "on PBS" + "".join(f", queue {queue}" for queue in _values(request, "-q")[-1:])
        if request.max_running:
            where += f", {request.max_running} at a time"
        return Cost((request.cores or 0) * request.pack or cores, hours or None, where)

    def _waits(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> list[str]:
        """Return qsub's arguments that make the batch wait for earlier ones, if the cap on running jobs needs that."""
        if not scheduler.must_wait(request, batch, earlier):
            return []
        earlier = [other for other in earlier if other.server == batch.server]
        listed = _queue(earlier)
        ahead = {re.sub(r"\[\d+\]", "[]", job.id) for job in listed if job.sighting.state != "done"}
        unlisted = scheduler.too_new_to_be_listed(earlier, {job.batch for job in listed})
        ahead |= {(other.receipt or {})["job"].partition(".")[0] for other in unlisted}
        return ["-W", ":".join(["depend=afterany", *sorted(ahead)])] if ahead else []

    def submit(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> dict[str, Any]:
        job = '"${PBS_ARRAY_INDEX:-0}"' if batch.jobs > 1 else "0"
        line = scheduler.start_line(request, job, _node_cores(request))
        scheduler.write_script(batch.folder / SCRIPT, request, MARK, line)
        # An array needs two subjobs or more, and must be rerunnable; job.sh sees to it that no run runs twice.
        last = batch.jobs - 1
        capped = batch.jobs > (request.max_running or batch.jobs)
        job_flags = ["-J", f"0-{last}", "-r", "y", "-o", "^array_index^.out"] if last else ["-r", "n", "-o", "0.out"]
        if capped:
            job_flags += ["-W", f"max_run_subjobs={request.max_running}"]
        job_flags += self._waits(request, batch, earlier)
        try:
            output = scheduler.call(
                ["qsub", *_flags(request), "-N", batch.name, "-j", "oe", *job_flags, SCRIPT], batch.folder
            )
        except Refused as refusal:
            if (
                capped
                and request.max_running
                and re.search("max_run_subjobs|undefined attribute|illegal -W", str(refusal), re.I)
            ):
                # PBS before 2020 cannot cap an array, so arrays of that size wait for each other.
                raise TooMany(str(refusal), request.max_running * request.pack) from None
            raise
        return {"job": output.strip(), "user": scheduler.owners([])}

    def submit_command(self, request: Request, folder: Path, command: str, options: Options) -> str:
        paying = {flag: values[-1:] for flag in "AqP" if (values := _values(request, f"-{flag}"))}
        given = {_LETTERS.get(key, key): values for key, values in options.items()}
        request = replace(request, options=paying | given, scripts=())
        scheduler.write_script(folder / "auto.job", request, MARK, f"{command} >>auto.log 2>&1")
        job_flags = ["-N", "climtune-auto", "-r", "n", "-j", "oe", "-o", "auto.out"]
        return scheduler.call(["qsub", *_flags(request), *job_flags, "auto.job"], folder).strip()

    def poll(self, batches: Sequence[Batch]) -> dict[tuple[str, int], Sighting]:
        jobs = ((job.batch, job.subjob, job.sighting) for job in _queue(batches) if job.subjob is not None)
        return scheduler.by_run(batches, jobs)

    def cancel(self, batch: Batch, indices: Sequence[int]) -> None:
        wanted = scheduler.whole_jobs(batch, indices)
        listed = _queue([batch])
        jobs = [job.id for job in listed if job.subjob in wanted and job.sighting.state != "done"]
        for other in scheduler.too_new_to_be_listed([batch], {job.batch for job in listed}):
            jobs += [(other.receipt or {})["job"].partition(".")[0].replace("[]", f"[{k}]") for k in wanted]
        if jobs:
            scheduler.call(["qdel", *(_full_id(batch, job) for job in jobs)])
