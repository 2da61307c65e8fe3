"""A chain of scheduler jobs, known by working in the run's folder, and what their logs and states say of its end."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.contract import Sighting

LIVE = ("queued", "running")
# The state of a job that is known to be over, although no scheduler says how it ended.
UNKNOWN_END = "ended"

_BY_SBATCH = re.compile(r"^Submitted batch job (\d+)(?: on cluster (\S+))?", re.M)
_BY_SBATCH_PARSABLE = re.compile(r"^(\d+);([A-Za-z][\w.-]*)$", re.M)
_BY_QSUB = re.compile(r"^(\d+(?:\[\])?\.[A-Za-z][\w.-]*)$", re.M)
_BY_CIME = re.compile(r"^Submitted job id is (\S+)", re.M)
_REFUSAL = re.compile(r"^(?:sbatch: error: Batch job submission failed|qsub: (?!waiting|job |[Ww]arning)).*", re.M)


@dataclass(frozen=True)
class Link:
    """One job. `state` is a run state, `UNKNOWN_END`, or `stuck` for one that waits for a job that failed.

    The `id` of a Slurm job on a named cluster is like 12@c5, since each cluster counts its own jobs.
    """

    id: str
    name: str
    state: str
    reason: str
    core_hours: float
    folder: str

    @property
    def order(self) -> list[int]:
        """The numbers in its id, by which jobs sort in the order of their submission."""
        without_server = re.split("[.@]", self.id)[0]
        return [int(part) for part in re.findall(r"\d+", without_server)]


def announced(log: str) -> set[str]:
    """Return the jobs that sbatch, qsub or CIME said that they had submitted."""
    by_slurm = [*_BY_SBATCH.findall(log), *_BY_SBATCH_PARSABLE.findall(log)]
    jobs = {f"{number}@{cluster}" if cluster else number for number, cluster in by_slurm}
    return jobs | {*_BY_QSUB.findall(log), *_BY_CIME.findall(log)}


def within(link: Link, folders: Sequence[Path]) -> bool:
    """Return whether the job works in one of the folders, or below.

    It compares text, since every chain tries every job.
    """
    return any(f"{link.folder}/".startswith(f"{folder}/") for folder in folders)


def broken(links: Sequence[Link]) -> Sighting | None:
    """Say how a chain that has ended went wrong, if it did. A job is forgiven if a later one took up its work."""
    ordered = sorted(links, key=lambda link: link.order)
    for k, link in enumerate(ordered):
        later = [other for other in ordered[k + 1 :] if other.state == "done"]
        forgiven = any(other.name == link.name or link.state != "failed" for other in later)
        if link.state not in ("done", UNKNOWN_END, *LIVE) and not forgiven:
            state = "failed" if link.state == "stuck" else link.state
            why = "the job that it waits for failed" if link.state == "stuck" else link.reason
            return Sighting(state, f"its chain stopped at job {link.id}: {why}", certain=True)
    return None


def ended_in_sight(links: Sequence[Link], last_log: str) -> bool:
    """Return whether the chain's last job was seen to succeed, and submitted no job that went unseen."""
    if not links or max(links, key=lambda link: link.order).state != "done":
        return False
    seen = {link.order[0] for link in links}
    return all(int(re.split(r"\D", job)[0] or 0) in seen for job in announced(last_log))


def unsubmitted(last_log: str) -> Sighting | None:
    """Say if the chain's last job could not submit its successor. Such a job may still exit with status 0."""
    refusals = list(_REFUSAL.finditer(last_log))
    if not refusals or announced(last_log[refusals[-1].end() :]):
        return None
    return Sighting("failed", f"its chain could not submit its next job: {refusals[-1][0].strip()}", certain=True)


def stopped(last_log: str) -> Sighting | None:
    """Say if the scheduler wrote into the last job's log that it had stopped that job."""
    cause = scheduler.cause_in_log(last_log)
    return cause and Sighting(cause.state, f"its last job was stopped: {cause.reason}", certain=True)
