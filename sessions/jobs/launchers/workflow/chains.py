"""A chain of scheduler jobs, known by working in the run's folder."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from climtune.engine.base.errors import WorkError
from climtune.sessions.jobs.launchers import scheduler, slurm
from climtune.sessions.jobs.launchers.contract import Batch, Refused, Sighting
from climtune.sessions.jobs.launchers.durations import slurm_seconds

LIVE = ("queued", "running")


@dataclass(frozen=True)
class Link:
    """One job. `state` is a run state, or `stuck` for one that waits for a job that failed."""

    id: str
    name: str
    state: str
    reason: str
    core_hours: float
    folder: str

    @property
    def order(self) -> list[int]:
        return [int(part) for part in re.findall(r"\d+", self.id.partition(".")[0])]


def _slurm_links(listing: str) -> Iterator[Link]:
    for parts in (line.strip().split("|", 6) for line in listing.splitlines() if re.match(r"\s*\d.*(\|.*){6}", line)):
        job, state, reason, cores, elapsed, name, folder = parts
        waiting = state.startswith(("PENDING", "CONFIGURING", "REQUEUE", "RESV"))
        sighting = slurm.ENDED.get(state.split()[0], Sighting("queued", reason) if waiting else Sighting("running"))
        hours = int(cores or 0) * slurm_seconds(elapsed) / 3600 if re.fullmatch(r"[\d:-]+", elapsed) else 0.0
        why = "it failed" if state == "FAILED" else sighting.reason.replace("None", "")
        yield Link(job, name, "stuck" if reason == "DependencyNeverSatisfied" else sighting.state, why, hours, folder)


class SlurmJobs:
    def listed(self, batches: Sequence[Batch], known: Collection[str]) -> list[Link]:
        command = ["squeue", slurm.whose(batches), "-h", "-r", "-a", "-t", "all", "-o", "%i|%T|%r|%C|%M|%j|%Z"]
        return list(_slurm_links(scheduler.call(command)))

    def accounted(self, batch: Batch) -> list[Link]:
        """Jobs that came and went between two polls, where the site keeps accounts."""
        since = datetime.fromtimestamp(batch.time).strftime("%Y-%m-%dT%H:%M:%S")
        columns = "JobID,State,ExitCode,AllocCPUS,Elapsed,JobName,WorkDir"
        with suppress(WorkError):
            command = ["sacct", "-n", "-X", "-P", "-u", scheduler.owners([batch]), "-S", since, "-o", columns]
            return list(_slurm_links(scheduler.call(command)))
        return []

    def cancel(self, jobs: Sequence[str]) -> None:
        scheduler.call(["scancel", "--quiet", *jobs])


def _pbs_links(listing: str) -> Iterator[Link]:
    for block in re.split(r"^Job Id: *", listing.replace("\n\t", ""), flags=re.M)[1:]:
        said = dict(re.findall(r"^ +(\S+) = (.*)", block, re.M))
        folder = re.search(r"PBS_O_WORKDIR=((?:\\.|[^,])*)", said.get("Variable_List", ""))
        letter, status = said.get("job_state", "Q"), said.get("Exit_status")
        # -29 is PBS's own status for a job that passed its wall time. One that never ran has none.
        ends = {
            "0": ("done", ""),
            "-29": ("timeout", "it reached its time limit"),
            None: ("cancelled", "it was deleted"),
        }
        state, reason = ends.get(status, ("failed", f"exit status {status}"))
        if letter not in "FX":
            state, reason = ("running", "") if letter in "REBSU" else ("queued", said.get("comment", ""))
        hours = (
            int(said.get("resources_used.ncpus", 0)) * slurm_seconds(said.get("resources_used.walltime", "0")) / 3600
        )
        yield Link(
            block.split()[0],
            said.get("Job_Name", ""),
            state,
            reason,
            hours,
            folder[1].replace("\\", "") if folder else "",
        )


class PbsJobs:
    def listed(self, batches: Sequence[Batch], known: Collection[str]) -> list[Link]:
        """The jobs in the queue, and those known before, each asked for by its own id and so of its own server."""
        rows = scheduler.call(["qstat", "-w", "-u", scheduler.owners(batches)])
        numbers = {job.partition(".")[0] for job in known}
        jobs = [*known, *(job for job in re.findall(r"^(\d+(?:\[\])?)\.", rows, re.M) if job not in numbers)]
        for flags in (["-x", "-f"], ["-f"]) if jobs else ():
            # Not every server keeps a history, and one that has forgotten every job only complains.
            try:
                return list(_pbs_links(scheduler.call(["qstat", *flags, *jobs], partly=True)))
            except Refused as refusal:
                if not re.search("history|Unknown Job|has finished", str(refusal)):
                    raise
        return []

    def accounted(self, batch: Batch) -> list[Link]:
        return []

    def cancel(self, jobs: Sequence[str]) -> None:
        scheduler.call(["qdel", *jobs])


SCHEDULERS: dict[str, SlurmJobs | PbsJobs] = {"slurm": SlurmJobs(), "pbs": PbsJobs()}


def announced(log: str) -> set[str]:
    """The jobs that sbatch, qsub or CIME said that they had submitted."""
    return set(
        re.findall(
            r"(?:^Submitted batch job |^Submitted job id is |^(?=\d+(?:\[\])?\.[A-Za-z][\w.-]*$))(\S+)", log, re.M
        )
    )


def within(link: Link, folders: Sequence[Path]) -> bool:
    return bool(link.folder) and any(Path(link.folder).is_relative_to(folder) for folder in folders)


def broken(links: Sequence[Link]) -> Sighting | None:
    """How a chain that has ended went wrong. A job is forgiven if a later one took up its work."""
    ordered = sorted(links, key=lambda link: link.order)
    for k, link in enumerate(ordered):
        later = [other for other in ordered[k + 1 :] if other.state == "done"]
        forgiven = any(other.name == link.name or link.state != "failed" for other in later)
        if link.state not in ("done", *LIVE) and not forgiven:
            state = "failed" if link.state == "stuck" else link.state
            why = "the job that it waits for failed" if link.state == "stuck" else link.reason
            return Sighting(state, f"its chain stopped at job {link.id}: {why}", certain=True)
    return None
