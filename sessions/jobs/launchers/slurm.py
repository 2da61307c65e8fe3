"""Slurm, through its own commands. A batch is one job array, which is found again by its name."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from climtune.engine.base.errors import WorkError
from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.contract import Batch, Cost, Launcher, Options, Request, Sighting
from climtune.sessions.jobs.launchers.durations import slurm_seconds

MARK = "#SBATCH"
SCRIPT = "job.sbatch"
# The long name of each of sbatch's short options that climtune reads.
_SHORT = {
    "N": "nodes",
    "n": "ntasks",
    "c": "cpus-per-task",
    "t": "time",
    "p": "partition",
    "J": "job-name",
    "d": "dependency",
    "M": "clusters",
    "A": "account",
    "q": "qos",
}
# The options that say who pays for a job, and where it runs.
_ACCOUNTING = ("account", "partition", "qos", "clusters", "cluster")
# What each of Slurm's final job states means for a run.
ENDED = {
    "COMPLETED": Sighting("done"),
    "TIMEOUT": Sighting("timeout", "it reached its time limit"),
    "DEADLINE": Sighting("timeout", "it could not end before its deadline"),
    "CANCELLED": Sighting("cancelled", "cancelled outside climtune"),
    "NODE_FAIL": Sighting("lost", "its node failed"),
    "BOOT_FAIL": Sighting("lost", "its node failed to start"),
    "PREEMPTED": Sighting("lost", "its node was taken for another job"),
    "OUT_OF_MEMORY": Sighting("failed", "it ran out of memory"),
    "FAILED": Sighting("failed", "its job failed before the model could leave a record"),
}


class Job(NamedTuple):
    batch: str
    id: str
    indices: list[int]
    sighting: Sighting


def _flags(request: Request) -> Iterator[str]:
    """Yield sbatch's arguments for the options. One with no value, or with true, is a bare flag."""
    for key, values in request.options.items():
        name = key.lstrip("-").replace("_", "-")
        flag = f"-{name}" if len(name) == 1 else f"--{name}"
        for value in values or ["true"]:
            if value.lower() == "true":
                yield flag
            elif value.lower() != "false":
                yield from [flag, value] if len(name) == 1 else [f"{flag}={value}"]


def _asked(request: Request) -> dict[str, str]:
    """Return the options by long name, from the script's directives and then from the settings, which win."""
    words = [*scheduler.directive_words(request, MARK), *_flags(request)]
    asked = {}
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if match := re.fullmatch(r"--([\w-]+)(?:=(.*))?|-(\w)(.*)", word):
            asked[match[1] or _SHORT.get(match[3], match[3])] = match[2] or match[4] or following
    return asked


def _indices(text: str) -> list[int]:
    """Return the array indices in a text like 0-3,7%2."""
    spans = re.findall(r"(\d+)(?:-(\d+))?", text.partition("%")[0])
    return [index for first, last in spans for index in range(int(first), int(last or first) + 1)]


def parse_queue(text: str) -> Iterator[Job]:
    for line in text.splitlines():
        if match := re.fullmatch(r"(\d+)(?:\+\d+)?\|([^|]*)\|(\w+)\|([^|]*)\|.*?(b\d+-[0-9a-f]{8})", line.strip()):
            job, indices, state, reason, batch = match.groups()
            waiting = state in ("PENDING", "CONFIGURING") or state.startswith(("REQUEUE", "RESV"))
            sighting = Sighting("queued", "" if reason == "None" else reason) if waiting else Sighting("running")
            yield Job(batch, job, _indices(indices) or [0], ENDED.get(state, sighting))


def _cluster(batch: Batch) -> str:
    return (batch.receipt or {}).get("cluster") or batch.server


def on_cluster(cluster: str) -> list[str]:
    """Return the option that sends a command to this cluster. The usual one has no name, and needs none."""
    return [f"--clusters={cluster}"] if cluster else []


def whose(batches: Sequence[Batch]) -> str:
    """Return the option that limits squeue to the users who submitted these batches."""
    owners = scheduler.owners(batches)
    return "--me" if owners == scheduler.owners([]) else f"--user={owners}"


def _queue(batches: Sequence[Batch]) -> list[Job]:
    """List the batches' jobs, with one call to each cluster that has any of them."""
    command = ["squeue", whose(batches), "-h", "-r", "-a", "-t", "all"]
    names = {batch.name for batch in batches}
    listings = (
        scheduler.call([*command, "-o", "%F|%K|%T|%r|%j", *on_cluster(c)]) for c in sorted(set(map(_cluster, batches)))
    )
    return [job for listing in listings for job in parse_queue(listing) if job.batch in names]


def _heterogeneous(request: Request) -> bool:
    """Return whether the script asks for a heterogeneous job. Slurm has no arrays of those."""
    return bool({"hetjob", "packjob"} & set(scheduler.directive_words(request, MARK)))


class Slurm(Launcher):
    poll_seconds = 30.0

    def most_runs(self, request: Request) -> int:
        return request.pack * (1 if _heterogeneous(request) else 1000)

    def keeps_cap(self, request: Request) -> bool:
        return not _heterogeneous(request)

    def server(self, request: Request) -> str:
        return _asked(request).get("clusters") or _asked(request).get("cluster", "")

    def remarks(self, request: Request) -> list[str]:
        return scheduler.unheeded(request, MARK)

    def _sbatch(self, request: Request, batch: Batch, *extra: str) -> str:
        alone = _heterogeneous(request)
        job = "0" if alone else '"$SLURM_ARRAY_TASK_ID"'
        cap = f"%{request.max_running}" if request.max_running else ""
        array = [] if alone else [f"--array=0-{batch.jobs - 1}{cap}"]
        note_cores = f'echo "$SLURM_JOB_CPUS_PER_NODE ${{SLURM_JOB_CPUS_PER_NODE_HET_GROUP_1:-}}" >{job}.cores\n'
        run = scheduler.start_line(request, job)
        if request.pack == 1:
            run = note_cores + run
        scheduler.write_script(batch.folder / SCRIPT, request, MARK, run)
        job_flags = [
            f"--job-name={_asked(request).get('job-name', 'climtune')}-{batch.name}",
            *array,
            f"--chdir={batch.folder}",
            *(f"--{stream}={'0' if alone else '%a'}.out" for stream in ("output", "error")),
            "--no-requeue",
        ]
        return scheduler.call(["sbatch", *_flags(request), *job_flags, *extra, SCRIPT], batch.folder)

    def check(self, request: Request, batch: Batch) -> str:
        said = self._sbatch(request, batch, "--test-only")
        return (
            "Slurm would take the job" + "".join(f", {part}" for part in re.findall(r"to start at .*", said)[:1]) + "."
        )

    def cost(self, request: Request) -> Cost:
        asked = _asked(request)

        def amount(name: str) -> int:
            return int(match[0]) if (match := re.match(r"\d+", asked.get(name, ""))) else 0

        nodes = amount("nodes")
        threads = amount("cpus-per-task") or 1
        cores = (amount("ntasks") or (nodes or 1) * amount("ntasks-per-node")) * threads
        where = "on Slurm"
        if "partition" in asked:
            where += f", partition {asked['partition']}"
        if request.max_running:
            where += f", {request.max_running} at a time"
        hours = slurm_seconds(asked.get("time", "0")) / 3600 or None
        return Cost(
            (request.cores or 0) * request.pack or cores or (nodes or 1) * threads,
            hours,
            where,
            whole_nodes=bool(nodes and not cores and not request.cores and "cpus-per-task" not in asked),
        )

    def submit(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> dict[str, Any]:
        waits = [_asked(request).get("dependency", "")]
        if self.keeps_cap(request) and scheduler.must_wait(request, batch, earlier):
            earlier = [other for other in earlier if other.server == batch.server]
            listed = _queue(earlier)
            ahead = {job.id for job in listed if job.sighting.state in ("queued", "running")}
            unlisted = scheduler.too_new_to_be_listed(earlier, {job.batch for job in listed})
            waits += sorted(f"afterany:{job}" for job in ahead | {(other.receipt or {})["job"] for other in unlisted})
        dependency = [f"--dependency={','.join(filter(None, waits))}"] if any(waits) else []
        return _receipt(self._sbatch(request, batch, "--parsable", *dependency))

    def submit_command(self, request: Request, folder: Path, command: str, options: Options) -> str:
        paying = {key: [value] for key, value in _asked(request).items() if key in _ACCOUNTING}
        request = replace(request, options={**paying, **options}, scripts=())
        scheduler.write_script(folder / "auto.job", request, MARK, command)
        job_flags = [
            "--parsable",
            "--job-name=climtune-auto",
            "--output=auto.log",
            "--open-mode=append",
            "--no-requeue",
        ]
        return _receipt(scheduler.call(["sbatch", *_flags(request), *job_flags, "auto.job"], folder))["job"]

    def poll(self, batches: Sequence[Batch]) -> dict[tuple[str, int], Sighting]:
        return scheduler.by_run(batches, ((job.batch, k, job.sighting) for job in _queue(batches) for k in job.indices))

    def cancel(self, batch: Batch, indices: Sequence[int]) -> None:
        wanted = scheduler.whole_jobs(batch, indices)
        listed = _queue([batch])
        # A listing may lag, so the receipt counts too.
        arrays = {job.id for job in listed} | ({(batch.receipt or {}).get("job")} - {None})
        over = {k for job in listed for k in job.indices if job.sighting.state not in ("queued", "running")}
        alone = batch.jobs == 1
        if tasks := [str(job) if alone else f"{job}_{k}" for job in arrays for k in wanted if k not in over]:
            scheduler.call(["scancel", "--quiet", *on_cluster(_cluster(batch)), *tasks])


def _receipt(output: str) -> dict[str, Any]:
    """Return the receipt for what `sbatch --parsable` printed."""
    if not (match := re.search(r"^(\d+)(?:;(\S+))?$", output, re.M)):
        raise WorkError(f"sbatch named no job: {output[-200:]}")
    return {"job": match[1], "cluster": match[2], "user": scheduler.owners([])}
