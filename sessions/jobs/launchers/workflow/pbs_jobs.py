"""Lists and cancels the PBS jobs that a model has submitted by itself, on every server that has some."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from climtune.engine.base.errors import WorkError
from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.contract import Batch, Refused
from climtune.sessions.jobs.launchers.durations import slurm_seconds
from climtune.sessions.jobs.launchers.workflow.chains import UNKNOWN_END, Link

Attributes = Mapping[str, str]
# A row of `qstat -w -u` gives the job's number, its name and its state. Its server's name may be cut short.
_ROW = re.compile(r"^(\d+(?:\[\])?)\.\S* +\S+ +\S+ +(\S+) .* ([A-Z]) +\S+ *$", re.M)
# Not every server keeps a history, and one that has forgotten every job only complains.
_FORGOTTEN = re.compile("history|Unknown Job|has finished")
# PBS's own exit status for a job that passed its wall time.
_PAST_WALL_TIME = "-29"
# The substate that a server gives to a job that it has moved, once that has finished elsewhere.
_FINISHED_ELSEWHERE = "92"


def _state(attributes: Attributes) -> tuple[str, str]:
    """Return the job's state as a run state, and the reason for it."""
    letter = attributes.get("job_state", "Q")
    status = attributes.get("Exit_status")
    if letter == "M" and attributes.get("substate") == _FINISHED_ELSEWHERE:
        return UNKNOWN_END, ""
    if letter in "REBSU":
        return "running", ""
    if letter not in "FX":
        return "queued", attributes.get("comment", "")
    if status is None:
        return "cancelled", "it was deleted"
    if status == _PAST_WALL_TIME:
        return "timeout", "it reached its time limit"
    return ("done", "") if status == "0" else ("failed", f"exit status {status}")


def _link(job: str, attributes: Attributes) -> Link:
    named = re.search(r"PBS_O_WORKDIR=((?:\\.|[^,])*)", attributes.get("Variable_List", ""))
    folder = named[1].replace("\\", "") if named else ""
    cores = int(attributes.get("resources_used.ncpus", 0))
    hours = slurm_seconds(attributes.get("resources_used.walltime", "0")) / 3600
    state, reason = _state(attributes)
    return Link(job, attributes.get("Job_Name", ""), state, reason, cores * hours, folder)


def _ask(flags: Sequence[str], jobs: Sequence[str]) -> dict[str, Attributes]:
    """Return the attributes of those of the jobs that qstat knows, by full id."""
    try:
        listing = scheduler.call(["qstat", *flags, *jobs], partly=True) if jobs else ""
    except Refused as refusal:
        if not _FORGOTTEN.search(str(refusal)):
            raise
        return {}
    # A long value goes on in the next line, after a tab.
    blocks = re.split(r"^Job Id: *", listing.replace("\n\t", ""), flags=re.M)[1:]
    return {block.split()[0]: dict(re.findall(r"^ +(\S+) = (.*)", block, re.M)) for block in blocks}


def _same_job(one: str, other: str) -> bool:
    """Return whether two ids name one job. An id may lack its server's name, or have it cut short."""
    shorter, longer = sorted((f"{job}." if "." not in job else job for job in (one, other)), key=len)
    return longer.startswith(shorter)


def _described(jobs: Sequence[str]) -> dict[str, Attributes]:
    """Return the attributes of the jobs, by full id.

    Ask the history, and then the queue for the rest: some sites answer for the history from an old cache.
    """
    described = _ask(["-x", "-f"], jobs)
    described |= _ask(["-f"], [job for job in jobs if not any(_same_job(job, other) for other in described)])
    for job, attributes in described.items():
        destination = attributes.get("queue", "").partition("@")[2]
        if attributes.get("job_state") == "M" and destination:
            # The first server keeps a moved job for good, and never learns how it ended.
            with suppress(WorkError):
                described[job] = next(iter(_ask(["-x", "-f"], [f"{job}@{destination}"]).values()), attributes)
    return described


def _rows(flags: Sequence[str], owners: str, servers: Collection[str]) -> Iterator[Link]:
    """Yield the users' jobs on the usual server and on the named ones. A row does not tell a job's folder."""
    for server in ["", *sorted(servers)]:
        command = ["qstat", *flags, "-w", "-u", owners]
        try:
            listing = scheduler.call([*command, f"@{server}"] if server else command)
        except Refused:
            if not server:
                raise
            # The name in an id is not always one that can be called.
            continue
        for number, name, letter in _ROW.findall(listing):
            yield _link(f"{number}.{server}" if server else number, {"Job_Name": name, "job_state": letter})


def _links(known: Collection[str], rows: Sequence[Link]) -> list[Link]:
    """Describe the known jobs and the listed ones. A known job that has nothing but its row is as that row says."""
    strangers = {row.id: None for row in rows if not any(_same_job(row.id, job) for job in known)}
    described = _described([*known, *strangers])
    links = [_link(job, attributes) for job, attributes in described.items()]
    for job in known:
        if not any(_same_job(job, other) for other in described):
            links += [replace(row, id=job) for row in rows if _same_job(row.id, job)][:1]
    return links


def _made_since(attributes: Attributes, moment: float) -> bool:
    """Return whether a job was created since that moment. It was not if its time cannot be read.

    The history also reaches back to earlier jobs in the same folder.
    """
    with suppress(KeyError, ValueError):
        return datetime.strptime(attributes["ctime"], "%a %b %d %H:%M:%S %Y").timestamp() >= int(moment)
    return False


class PbsJobs:
    def servers(self, jobs: Iterable[str]) -> set[str]:
        """Return the servers that these ids name."""
        return {job.partition(".")[2] for job in jobs} - {""}

    def listed(self, batches: Sequence[Batch], known: Collection[str], servers: Collection[str]) -> list[Link]:
        return _links(known, list(_rows([], scheduler.owners(batches), servers)))

    def accounted(self, batch: Batch, servers: Collection[str]) -> list[Link]:
        """List jobs that came and went between two polls, where the server keeps a history."""
        with suppress(Refused):
            jobs = {row.id: None for row in _rows(["-x"], scheduler.owners([batch]), servers)}
            described = _described(list(jobs))
            return [
                _link(job, attributes) for job, attributes in described.items() if _made_since(attributes, batch.time)
            ]
        return []

    def cancel(self, jobs: Sequence[str]) -> None:
        scheduler.call(["qdel", *jobs])
