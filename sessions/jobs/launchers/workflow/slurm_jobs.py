"""Lists and cancels the Slurm jobs that a model has submitted by itself, on every cluster that has some."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime

from climtune.sessions.jobs.launchers import scheduler, slurm
from climtune.sessions.jobs.launchers.contract import Batch, Refused, Sighting
from climtune.sessions.jobs.launchers.durations import slurm_seconds
from climtune.sessions.jobs.launchers.workflow.chains import Link

_CLUSTER_OPTION = re.compile(r"^(?:#SBATCH|[^#\n]*\bsbatch)\b[^#\n]*?\s(?:--clusters?[= ]|-M ?)([\w.,-]+)(?!\S)", re.M)


def clusters_named(script: str) -> set[str]:
    """Return the clusters that a script's directives or sbatch commands ask for."""
    names = {name for value in _CLUSTER_OPTION.findall(script) for name in value.split(",")}
    return names - {"", "all"}


def _links(listing: str, cluster: str) -> Iterator[Link]:
    """Read rows of id, state, reason, cores, elapsed time, name and folder, as squeue and sacct are asked for them."""
    for line in listing.splitlines():
        if not re.match(r"\s*\d.*(\|.*){6}", line):
            continue
        job, word, reason, cores, elapsed, name, folder = line.strip().split("|", 6)
        waiting = word.startswith(("PENDING", "CONFIGURING", "REQUEUE", "RESV"))
        sighting = slurm.ENDED.get(word.split()[0], Sighting("queued", reason) if waiting else Sighting("running"))
        state = "stuck" if reason == "DependencyNeverSatisfied" else sighting.state
        why = "it failed" if word == "FAILED" else sighting.reason.replace("None", "")
        hours = int(cores or 0) * slurm_seconds(elapsed) / 3600 if re.fullmatch(r"[\d:-]+", elapsed) else 0.0
        yield Link(f"{job}@{cluster}" if cluster else job, name, state, why, hours, folder)


def _on_each_cluster(command: Sequence[str], clusters: Iterable[str]) -> list[Link]:
    """Ask the usual cluster and the named ones. A job counts once, although the usual one may be among those."""
    found: dict[tuple[str, str, str], Link] = {}
    for cluster in ["", *sorted(clusters)]:
        for link in _links(scheduler.call([*command, *slurm.on_cluster(cluster)]), cluster):
            number = link.id.partition("@")[0]
            found[number, link.name, link.folder] = link
    return list(found.values())


class SlurmJobs:
    def servers(self, jobs: Iterable[str]) -> set[str]:
        """Return the clusters that these ids name."""
        return {job.partition("@")[2] for job in jobs} - {""}

    def listed(self, batches: Sequence[Batch], known: Collection[str], servers: Collection[str]) -> list[Link]:
        command = ["squeue", slurm.whose(batches), "-h", "-r", "-a", "-t", "all", "-o", "%i|%T|%r|%C|%M|%j|%Z"]
        return _on_each_cluster(command, servers)

    def accounted(self, batch: Batch, servers: Collection[str]) -> list[Link]:
        """List jobs that came and went between two polls, where the site keeps accounts."""
        since = datetime.fromtimestamp(batch.time).strftime("%Y-%m-%dT%H:%M:%S")
        columns = "JobID,State,ExitCode,AllocCPUS,Elapsed,JobName,WorkDir"
        command = ["sacct", "-n", "-X", "-P", "-u", scheduler.owners([batch]), "-S", since, "-o", columns]
        with suppress(Refused):
            return _on_each_cluster(command, servers)
        return []

    def cancel(self, jobs: Sequence[str]) -> None:
        by_cluster = defaultdict(list)
        for job in jobs:
            number, _, cluster = job.partition("@")
            by_cluster[cluster].append(number)
        for cluster, numbers in by_cluster.items():
            scheduler.call(["scancel", "--quiet", *slurm.on_cluster(cluster), *numbers])
