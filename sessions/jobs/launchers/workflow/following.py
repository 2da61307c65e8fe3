"""Follows one run's chain, through its segments and the gaps between them."""

import json
import re
import shlex
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import WorkError
from climtune.sessions.disk.files import write_text
from climtune.sessions.inputs.templates import render
from climtune.sessions.jobs.launchers import scheduler
from climtune.sessions.jobs.launchers.contract import Batch, Sighting
from climtune.sessions.jobs.launchers.workflow import chains, cylc
from climtune.sessions.jobs.launchers.workflow.chains import LIVE, Link
from climtune.sessions.jobs.launchers.workflow.cime import Cime
from climtune.sessions.jobs.launchers.workflow.payu import Payu
from climtune.sessions.jobs.launchers.workflow.pbs_jobs import PbsJobs
from climtune.sessions.jobs.launchers.workflow.presets import Preset, text_of
from climtune.sessions.jobs.launchers.workflow.slurm_jobs import SlurmJobs, clusters_named
from climtune.sessions.store.ledger import DONE, FAILED

SCHEDULERS: dict[str, SlurmJobs | PbsJobs] = {"slurm": SlurmJobs(), "pbs": PbsJobs()}
# In the batch's folder: the workflow's settings as they were at the launch.
SPEC = "workflow.json"
# In the run's folder: which batch each job belongs to, so that a retry does not inherit the failed ones.
OWNERS = ".climtune-jobs.json"
# How much of the end of a log is searched or kept.
LOG_CHARACTERS = 4000
# The job scripts that CIME writes into a case.
_CASE_SCRIPTS = (".case.run", "case.st_archive")


def preset_named(name: str) -> Preset:
    return {"cime": Cime, "payu": Payu}.get(name, Preset)(name)


def _loaded(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads(path.read_bytes()))
    return {}


@dataclass
class Chain:
    """The jobs that one run has submitted by itself.

    `listings` and `accounts` are shared by all the chains of one poll, so that each scheduler is asked once.
    """

    batch: Batch
    index: int
    listings: Mapping[str, Sequence[Link]] = field(default_factory=dict)
    accounts: dict[tuple[str, ...], Sequence[Link]] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.batch.run_folders[self.index]

    @cached_property
    def spec(self) -> dict[str, Any]:
        return _loaded(self.batch.folder / SPEC)

    @cached_property
    def memory(self) -> dict[str, Any]:
        """What is kept between polls.

        `links` are its jobs, and `quiet` is since when it has shown no sign of life. It was seen to run for `seconds`,
        last at the time `ran`. `doubt` says what is lacking to show that it reached its end.
        """
        return {"links": {}, "quiet": None, "seconds": 0.0, "ran": None, "doubt": ""} | _loaded(self._path)

    @property
    def _path(self) -> Path:
        return self.batch.folder / f"{self.index}.chain"

    @property
    def preset(self) -> Preset:
        return preset_named(self.spec.get("preset", ""))

    @cached_property
    def _batch_system(self) -> str:
        return self.preset.batch_system(self.folder)

    @property
    def scheduler(self) -> str:
        """The scheduler that lists the chain's jobs, slurm or pbs, or else an empty text."""
        return self._batch_system if self._batch_system in SCHEDULERS else ""

    @property
    def other_scheduler(self) -> str:
        """The scheduler that has the chain's jobs if they can be neither listed nor cancelled. Otherwise empty."""
        return "" if self.scheduler else self._batch_system

    @property
    def links(self) -> list[Link]:
        return [Link(**link) for link in self.memory["links"].values()]

    @cached_property
    def _command_log(self) -> str:
        return text_of(self.folder / "log")

    @cached_property
    def announced(self) -> set[str]:
        """The ids of the jobs that its command said that it had submitted."""
        return chains.announced(self._command_log)

    @property
    def known(self) -> set[str]:
        """The ids of its jobs that may not have ended."""
        unseen = self.announced - self.memory["links"].keys()
        return unseen | {link.id for link in self.links if link.state in LIVE}

    @property
    def servers(self) -> set[str]:
        """The clusters or servers that may have jobs of it, besides the usual one."""
        names = SCHEDULERS[self.scheduler].servers([*self.announced, *self.memory["links"]])
        if self.scheduler == "slurm":
            names.update(self.spec.get("clusters", ()))
            # CIME prints a job's number without its cluster.
            for case in self.preset.homes(self.folder):
                for name in _CASE_SCRIPTS:
                    names |= clusters_named(text_of(case / name))
        return names

    @property
    def no_room(self) -> str:
        """The words with which the scheduler refused its command a job until others have ended, if it did."""
        messages = re.findall(r"(?:sbatch|qsub): .*", self._command_log)
        return next((message.strip() for message in messages if scheduler.NO_ROOM.search(message)), "")

    def _take(self, listed: Sequence[Link]) -> list[Link]:
        """Return those of the listed jobs that belong to this chain, and remember them."""
        places = [self.folder, *self.preset.homes(self.folder)]
        places = [*places, *(p.resolve() for p in places)]
        owners = _loaded(self.folder / OWNERS)
        known = self.known
        links = [link for link in listed if chains.within(link, places) or link.id in known]
        links = [
            link for link in links if link.state in LIVE or owners.get(link.id, self.batch.name) == self.batch.name
        ]
        if new := {link.id: self.batch.name for link in links if owners.get(link.id) != self.batch.name}:
            write_text(self.folder / OWNERS, json.dumps(owners | new), durable=False)
        self.memory["links"] |= {link.id: vars(link) for link in links}
        return links

    def _call(self, command: str) -> str:
        values = {"session": str(self.batch.folder.parents[1]), "python": sys.executable, "run": self.folder.name}
        line = render(command, values, "launcher", shell=True)
        setup = f". {shlex.quote(str(self.batch.folder / 'setup.sh'))} >/dev/null"
        return scheduler.call(["bash", "-c", f"{setup}\n{line}"], self.folder)

    def _by_command(self) -> Sighting:
        """Return the state that the user's status command prints."""
        said = self._call(self.spec["status"]).strip()
        if (word := "".join(said.lower().split()[-1:])) not in ("queued", "running", "done", "failed"):
            raise WorkError(f'the status command printed "{said[-60:]}", and not queued, running, done or failed.')
        return Sighting(word, "its status command says that it failed" if word == "failed" else "")

    def _now(self) -> Sighting | None:
        """Return the state that the chain shows at this moment, or None if it shows no sign of life."""
        links = self._take(self.listings.get(self.scheduler, ()))
        if self.spec.get("status"):
            return self._by_command()
        if self.preset.name == "cylc":
            return cylc.sight(workflow) if (workflow := cylc.workflow_of(self.folder)) else None
        if self.other_scheduler:
            state = self.preset.progress(self.folder)
            why = f"by its own files, as {self.other_scheduler} cannot be asked. If it has died, create {FAILED}"
            return Sighting(state, why) if state else None
        live = sorted(
            (link for link in links if link.state in LIVE), key=lambda link: (link.state != "running", link.order)
        )
        # Whatever waits behind a job that can never start will never start either.
        if not live or (live[0].state == "queued" and any(link.state == "stuck" for link in links)):
            return None
        started = any(link.state != "queued" for link in self.links)
        return Sighting(
            "running" if started else "queued", f"job {live[0].id} {live[0].state}: {live[0].reason}".rstrip(": ")
        )

    def _accounted(self) -> Sequence[Link]:
        """Return the jobs that the scheduler's accounts or history hold since the batch was launched."""
        servers = sorted(self.servers)
        key = (self.scheduler, self.batch.name, *servers)
        if key not in self.accounts:
            self.accounts[key] = SCHEDULERS[self.scheduler].accounted(self.batch, servers)
        return self.accounts[key]

    def _ending(self) -> Sighting:
        """Return how the chain ended, once it has shown no sign of life for long enough."""
        if self.preset.name == "cylc":
            why = "its scheduler is gone" if cylc.workflow_of(self.folder) else "its command installed no cylc workflow"
            return Sighting("lost", why)
        if self.scheduler:
            self._take(self._accounted())
        if self.no_room and not (self.links or self.announced):
            # The command went on after the refusal, and so ended with status 0.
            return Sighting("refused", self.no_room)
        wrong = chains.broken(self.links)
        if self.preset.name in SCHEDULERS:
            return wrong or self._ending_by_log()
        if why := self.preset.verdict(self.folder, self.spec.get("segments", 1)):
            if self.other_scheduler:
                why += f" (its jobs are with {self.other_scheduler}, which cannot be asked)"
            return wrong or Sighting("failed", why, certain=True)
        return wrong if wrong and not self.preset.knows_best else Sighting("done")

    def _ending_by_log(self) -> Sighting:
        """Return how a plain chain ended by its last job's log, when no job is known to have failed."""
        path = self.preset.newest_log(self.folder)
        is_own = path is not None and path.stat().st_mtime >= int(self.batch.time)
        log = text_of(path)[-LOG_CHARACTERS:] if path and is_own else ""
        if refused := chains.unsubmitted(log):
            return refused
        if chains.ended_in_sight(self.links, log):
            return Sighting("done")
        if stopped := chains.stopped(log):
            return stopped
        self.memory["doubt"] = "no scheduler remembers how its last job ended"
        return Sighting("done")

    def look(self) -> Sighting:
        """Return the chain's state, and save what is to be remembered. It is `done` once the chain has ended well.

        A silence or a failure is believed only after it has lasted for the batch's `patience`.
        """
        now = time.time()
        memory = self.memory
        before = json.dumps(self.memory)
        certain_failure = (
            f"marked by {FAILED}" if (self.folder / FAILED).exists() else self.preset.objection(self.folder)
        )
        if certain_failure:
            sighting: Sighting | None = Sighting("failed", certain_failure)
        else:
            sighting = self._now()
            is_unlisted = not sighting or (self.other_scheduler and not self.spec.get("status"))
            if is_unlisted and (self.folder / DONE).exists():
                sighting = Sighting("done")
        if sighting and sighting.state == "running" and not self.scheduler:
            memory["seconds"] = memory["seconds"] + now - (memory["ran"] or now)
            memory["ran"] = now
        # A word of failure is taken twice, like a silence, since it may be the last attempt's.
        unconfirmed = not sighting or (sighting.state not in ("done", *LIVE) and not certain_failure)
        waited = now - (memory["quiet"] or now)
        memory["quiet"] = (memory["quiet"] or now) if unconfirmed else None
        if unconfirmed and waited >= self.batch.patience:
            sighting = sighting or self._ending()
        elif unconfirmed or not sighting:
            sighting = Sighting(
                "running" if self.links or memory["ran"] else "queued", "waiting for a sign of its next job"
            )
        if json.dumps(memory) != before:
            write_text(self._path, json.dumps(memory), durable=False)
        return sighting

    def cancel(self) -> None:
        if command := self.spec.get("cancel"):
            self._call(command)
        elif self.preset.name == "cylc":
            if workflow := cylc.workflow_of(self.folder):
                cylc.cancel(workflow)
        elif self.scheduler:
            links = self._take(self.listings.get(self.scheduler, ()))
            if jobs := [link.id for link in links if link.state in (*LIVE, "stuck")]:
                SCHEDULERS[self.scheduler].cancel(jobs)

    def keep_log(self) -> None:
        """Copy the end of the chain's latest log into the batch's folder, from where the run's log shows it."""
        workflow = cylc.workflow_of(self.folder) if self.preset.name == "cylc" else ""
        path = cylc.log_of(workflow) if workflow else self.preset.newest_log(self.folder)
        if path:
            text = f"The end of {path.name}:\n{text_of(path)[-LOG_CHARACTERS:]}"
            write_text(self.batch.folder / f"{self.index}.out", text, durable=False)

    @property
    def core_hours(self) -> float:
        if self.links:
            return sum(link.core_hours for link in self.links)
        workflow = cylc.workflow_of(self.folder) if self.preset.name == "cylc" else ""
        return (cylc.hours(workflow) if workflow else self.memory["seconds"] / 3600) * int(self.spec.get("cores") or 1)
