"""The launcher for models that submit their own jobs.

A run has two stages, each of which job.sh runs on this machine, at most once: the command that submits it, and, when
its chain has ended, its post-processing. The second leaves the batch's own records.
"""

import json
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.base.threads import users_environment
from climtune.sessions.disk.files import write_text
from climtune.sessions.disk.lock import this_host
from climtune.sessions.inputs.staging import POST_SCRIPT
from climtune.sessions.jobs.launchers import launcher, records, scheduler
from climtune.sessions.jobs.launchers.contract import (
    SUBMITTING,
    Batch,
    Cost,
    Launcher,
    Options,
    Refused,
    Request,
    Sighting,
)
from climtune.sessions.jobs.launchers.local import DEFAULT_LANES, Local
from climtune.sessions.jobs.launchers.workflow.chains import LIVE, Link
from climtune.sessions.jobs.launchers.workflow.following import SCHEDULERS, SPEC, Chain, preset_named
from climtune.sessions.jobs.launchers.workflow.presets import OTHERWISE, Preset
from climtune.sessions.jobs.launchers.workflow.slurm_jobs import clusters_named
from climtune.sessions.store.ledger import FAILED

# The program that each preset needs on this machine.
_PROGRAMS = {"slurm": "squeue", "pbs": "qstat", "cylc": "cylc"}
_OUR_SUBMITTERS = re.compile(r"\b(sbatch|qsub)\b")
_OTHER_SUBMITTERS = re.compile(r"^[^#\n]*?\b(bsub|flux (?:batch|submit)|pjsub|llsubmit|oarsub|condor_submit)\b", re.M)


def _preset(request: Request) -> Preset:
    return preset_named(request.workflow.get("preset", ""))


def _chains(pairs: Sequence[tuple[Batch, int]]) -> list[Chain]:
    """Return the chains of these runs, with one listing from each scheduler that has any of them."""
    chains = [Chain(batch, index) for batch, index in pairs]
    listings = {}
    for name, jobs in SCHEDULERS.items():
        if on_scheduler := [chain for chain in chains if chain.scheduler == name]:
            known = sorted({job for chain in on_scheduler for job in chain.known})
            servers = {server for chain in on_scheduler for server in chain.servers}
            listings[name] = jobs.listed([chain.batch for chain in on_scheduler], known, servers)
    accounts: dict[tuple[str, ...], Sequence[Link]] = {}
    for chain in chains:
        chain.listings = listings
        chain.accounts = accounts
    return chains


def _start_post(batch: Batch, index: int) -> None:
    """Start a run's post-processing in the background on this machine."""
    line = (
        f"[ ! -e setup.sh ] || . ./setup.sh; set -m; bash job.sh {index} {shlex.quote(batch.name)} >>{index}.out 2>&1 &"
    )
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.run(
        ["bash", "-c", line], cwd=batch.folder, env=users_environment(), start_new_session=True, check=False, **quiet
    )


class Workflow(Launcher):
    poll_seconds = 30.0

    def keeps_cap(self, request: Request) -> bool:
        return False

    def gate(self, batch: Batch) -> Batch:
        return replace(batch, folder=batch.folder.with_name(f"{batch.name}-submit"))

    def vet(self, request: Request) -> None:
        preset = request.workflow.get("preset", "")
        if (program := _PROGRAMS.get(preset)) and not shutil.which(program):
            raise InputError(f"The preset {preset} needs {program}, which is not on this machine. {OTHERWISE}")
        scripts = "\n".join(request.scripts)
        other = _OTHER_SUBMITTERS.search(scripts)
        if preset in SCHEDULERS and other and not (request.workflow.get("status") or _OUR_SUBMITTERS.search(scripts)):
            raise InputError(f"The model submits with {other[1]}, which the preset {preset} cannot follow. {OTHERWISE}")
        _preset(request).vet(request)

    def check(self, request: Request, batch: Batch) -> str:
        self.vet(request)
        how = f"Each run's command would submit its jobs from this machine, to be followed {self._how(request)}."
        return f"{how} {_preset(request).description(request)}".strip()

    def _how(self, request: Request) -> str:
        return "by its status command" if request.workflow.get("status") else f"through {request.workflow['preset']}"

    def remarks(self, request: Request) -> list[str]:
        if not (request.workflow.get("cancel") or request.workflow.get("preset")):
            return ["The launcher has no cancel command, so runs that have been submitted cannot be cancelled."]
        return _preset(request).remarks(request)

    def cost(self, request: Request) -> Cost:
        where = "as jobs of their own"
        if request.max_running:
            where += f", {request.max_running} at a time"
        return Cost(request.cores or 1, None, where)

    def submit(self, request: Request, batch: Batch, earlier: Sequence[Batch]) -> dict[str, Any]:
        clusters = sorted({name for script in request.scripts for name in clusters_named(script)})
        preset = _preset(request)
        spec = {**request.workflow, "cores": request.cores, "clusters": clusters, "segments": preset.segments(request)}
        write_text(batch.folder / SPEC, json.dumps(spec))
        for folder in batch.run_folders:
            try:
                preset.prepare(folder)
            except OSError as error:
                raise Refused(f"Cannot prepare {folder} for {preset.name}: {error}") from None
        write_text(batch.folder / "script", POST_SCRIPT)
        write_text(batch.folder / "setup.sh", "\n".join(request.setup) + "\n", durable=False)
        records.prepare(gate := self.gate(batch))
        Local().submit(Request(setup=request.setup), gate, [self.gate(other) for other in earlier])
        return {"user": scheduler.owners([])}

    def submit_command(self, request: Request, folder: Path, command: str, options: Options) -> str:
        if (preset := request.workflow.get("preset", "")) not in SCHEDULERS:
            raise InputError("A batch job needs the preset slurm or pbs. Here, use --detach.")
        return launcher(preset).submit_command(request, folder, command, options)

    def _in_post(self, batch: Batch, index: int) -> Sighting | None:
        host = (records.starter(batch, index) or "").rpartition(":")[0]
        sighting = Local().sight(replace(batch, host=host), index, waiting=False)
        where = f" on {host}" if host != this_host() else ""
        return sighting and Sighting("running", f"in post-processing{where}")

    def _unsubmitted(self, chain: Chain, status: int) -> Sighting:
        """Return the state of a run whose command failed.

        If it met a limit on jobs it is `refused` and will be tried again, unless some of its jobs may still be live.
        """
        can_cancel = chain.scheduler or chain.spec.get("cancel")
        if chain.no_room and (can_cancel or not chain.announced):
            return Sighting("refused", chain.no_room)
        return Sighting("failed", f"its command ended with status {status}", certain=True)

    def _following(self, chain: Chain, busy: int) -> Sighting:
        """Return a submitted run's state. Start its post-processing if its chain is done, and cancel a broken chain.

        `busy` is the number of runs that are in post-processing already.
        """
        submitted = records.exit_of(self.gate(chain.batch), chain.index)
        try:
            sighting = chain.look()
        except WorkError as error:
            return Sighting("running" if chain.memory["ran"] else "queued", f"stale: {error}")
        if records.is_revoked(chain.batch, chain.index):
            over = sighting.state not in LIVE or (chain.memory["quiet"] and not chain.known)
            return Sighting("cancelled", "cancelled by you", certain=True) if over else sighting
        if submitted and not submitted.clean:
            # Whatever it did submit is no whole chain.
            with suppress(WorkError):
                chain.cancel()
            if not chain.scheduler or not chain.known or sighting.state not in LIVE:
                return self._unsubmitted(chain, submitted.status)
        elif sighting.state == "done":
            if busy < DEFAULT_LANES:
                _start_post(chain.batch, chain.index)
            return Sighting("running", "in post-processing")
        elif sighting.state not in (*LIVE, "refused"):
            chain.keep_log()
            with suppress(WorkError):
                chain.cancel()
        return replace(sighting, certain=True)

    def poll(self, batches: Sequence[Batch]) -> dict[tuple[str, int], Sighting]:
        sightings: dict[tuple[str, int], Sighting] = {}
        submitting = Local().poll([self.gate(batch) for batch in batches])
        followed = []
        for batch, index in [(each, index) for each in batches for index in each.active]:
            if records.starter(batch, index):
                if post := self._in_post(batch, index):
                    sightings[batch.name, index] = post
            elif sighting := submitting.get((batch.name, index)):
                sightings[batch.name, index] = Sighting("queued", f"{SUBMITTING} {sighting.reason}".strip())
            elif records.starter(self.gate(batch), index):
                followed.append((batch, index))
        for chain in _chains(followed):
            busy = sum(each.reason.startswith("in post") for each in sightings.values())
            sightings[chain.batch.name, chain.index] = self._following(chain, busy)
        return sightings

    def doubt(self, batch: Batch, index: int) -> str:
        return str(Chain(batch, index).memory["doubt"])

    def core_hours(self, batch: Batch, index: int) -> float:
        return Chain(batch, index).core_hours

    def cancel(self, batch: Batch, indices: Sequence[int]) -> None:
        chains = _chains([(batch, index) for index in indices if records.starter(self.gate(batch), index)])
        if any(not (chain.spec.get("cancel") or chain.preset.name) for chain in chains):
            raise WorkError("The launcher had no cancel command when these runs were launched. Stop them yourself.")
        for chain in chains:
            if chain.other_scheduler and not chain.spec.get("cancel"):
                raise WorkError(
                    f"climtune cannot cancel jobs of {chain.other_scheduler}. Stop those of {chain.folder.name} "
                    f"yourself, and then create {FAILED} in its folder."
                )
        for index in indices:
            records.revoke(batch, index)
        for stage in (self.gate(batch), batch):
            if stage.host == this_host():
                Local().cancel(stage, indices)
        for chain in chains:
            chain.cancel()
