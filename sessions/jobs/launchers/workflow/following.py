"""Follows one run's chain, through its segments and the gaps between them."""

import json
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
from climtune.sessions.jobs.launchers.workflow import chains, cylc, presets
from climtune.sessions.jobs.launchers.workflow.chains import LIVE, SCHEDULERS, Link
from climtune.sessions.store.ledger import DONE, FAILED

SPEC = "workflow.json"
# In the run's folder: which batch each job belongs to, so that a retry does not inherit the failed ones.
OWNERS = ".climtune-jobs.json"
LOG_CHARACTERS = 4000


def _loaded(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads(path.read_bytes()))
    return {}


@dataclass
class Chain:
    """`listings` are shared by all the chains of one poll, so that each scheduler is asked once."""

    batch: Batch
    index: int
    listings: Mapping[str, Sequence[Link]] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.batch.run_folders[self.index]

    @cached_property
    def spec(self) -> dict[str, Any]:
        return _loaded(self.batch.folder / SPEC)

    @cached_property
    def memory(self) -> dict[str, Any]:
        """Its `links`; since when it has been `quiet`; the `seconds` that it was seen to run; and when it was last."""
        return {"links": {}, "quiet": None, "seconds": 0.0, "ran": None} | _loaded(self._path)

    @property
    def _path(self) -> Path:
        return self.batch.folder / f"{self.index}.chain"

    @property
    def preset(self) -> str:
        return str(self.spec.get("preset", ""))

    @cached_property
    def scheduler(self) -> str:
        return presets.scheduler_of(self.preset, self.folder)

    @property
    def links(self) -> list[Link]:
        return [Link(**link) for link in self.memory["links"].values()]

    @property
    def known(self) -> set[str]:
        """The ids of its jobs that may not have ended."""
        announced = chains.announced(presets.text_of(self.folder / "log")) - self.memory["links"].keys()
        return announced | {link.id for link in self.links if link.state in LIVE}

    def _take(self, listed: Sequence[Link]) -> list[Link]:
        """Those that are this chain's, which it remembers."""
        places = [self.folder, *filter(None, [presets.home(self.preset, self.folder)])]
        places, owners, known = [*places, *(p.resolve() for p in places)], _loaded(self.folder / OWNERS), self.known
        own = [link for link in listed if chains.within(link, places) or link.id in known]
        own = [link for link in own if link.state in LIVE or owners.get(link.id, self.batch.name) == self.batch.name]
        if new := {link.id: self.batch.name for link in own if owners.get(link.id) != self.batch.name}:
            write_text(self.folder / OWNERS, json.dumps(owners | new), durable=False)
        self.memory["links"] |= {link.id: vars(link) for link in own}
        return own

    def _call(self, command: str) -> str:
        values = {"session": str(self.batch.folder.parents[1]), "python": sys.executable, "run": self.folder.name}
        line = render(command, values, "launcher", shell=True)
        setup = f". {shlex.quote(str(self.batch.folder / 'setup.sh'))} >/dev/null"
        return scheduler.call(["bash", "-c", f"{setup}\n{line}"], self.folder)

    def _by_command(self) -> Sighting:
        said = self._call(self.spec["status"]).strip()
        if (word := "".join(said.lower().split()[-1:])) not in ("queued", "running", "done", "failed"):
            raise WorkError(f'the status command printed "{said[-60:]}", and not queued, running, done or failed.')
        return Sighting(word, "its status command says that it failed" * (word == "failed"))

    def _now(self) -> Sighting | None:
        """What one look shows. None is no sign of life."""
        own = self._take(self.listings.get(self.scheduler, ()))
        if self.spec.get("status"):
            return self._by_command()
        if self.preset == "cylc":
            return cylc.sight(workflow) if (workflow := cylc.workflow_of(self.folder)) else None
        live = sorted(
            (link for link in own if link.state in LIVE), key=lambda link: (link.state != "running", link.order)
        )
        # Whatever waits behind a job that can never start will never start either.
        if not live or (live[0].state == "queued" and any(link.state == "stuck" for link in own)):
            return None
        started = any(link.state != "queued" for link in self.links)
        return Sighting(
            "running" if started else "queued", f"job {live[0].id} {live[0].state}: {live[0].reason}".rstrip(": ")
        )

    def _ending(self) -> Sighting:
        """For one that has shown no sign of life for long enough."""
        if self.preset == "cylc":
            why = "its scheduler is gone" if cylc.workflow_of(self.folder) else "its command installed no cylc workflow"
            return Sighting("lost", why)
        if self.scheduler:
            self._take(SCHEDULERS[self.scheduler].accounted(self.batch))
        wrong, own = chains.broken(self.links), presets.verdict(self.preset, self.folder)
        # CIME's and payu's own files know better than a job that was forgiven for the wrong reason.
        return (wrong or own if own or self.preset != "cime" else None) or Sighting("done")

    def look(self) -> Sighting:
        """`done` once the chain has ended well."""
        now, memory, before = time.time(), self.memory, json.dumps(self.memory)
        if (self.folder / FAILED).exists():
            found: Sighting | None = Sighting("failed", f"marked by {FAILED}")
        else:
            found = self._now()
            found = found or (Sighting("done") if (self.folder / DONE).exists() else None)
        if found and found.state == "running" and not self.scheduler:
            memory["seconds"], memory["ran"] = memory["seconds"] + now - (memory["ran"] or now), now
        # A word of failure is taken twice, like a silence, since it may be the last attempt's.
        doubted = not found or (found.state not in ("done", *LIVE) and not (self.folder / FAILED).exists())
        waited, memory["quiet"] = now - (memory["quiet"] or now), (memory["quiet"] or now) if doubted else None
        if doubted and waited >= self.batch.patience:
            found = found or self._ending()
        elif doubted or not found:
            found = Sighting(
                "running" if self.links or memory["ran"] else "queued", "waiting for a sign of its next job"
            )
        if json.dumps(memory) != before:
            write_text(self._path, json.dumps(memory), durable=False)
        return found

    def cancel(self) -> None:
        if command := self.spec.get("cancel"):
            self._call(command)
        elif self.preset == "cylc":
            if workflow := cylc.workflow_of(self.folder):
                cylc.cancel(workflow)
        elif self.scheduler:
            own = self._take(self.listings.get(self.scheduler, ()))
            if jobs := [link.id for link in own if link.state in (*LIVE, "stuck")]:
                SCHEDULERS[self.scheduler].cancel(jobs)

    def keep_log(self) -> None:
        """Where the run's log will show it."""
        workflow = cylc.workflow_of(self.folder) if self.preset == "cylc" else ""
        if path := cylc.log_of(workflow) if workflow else presets.newest_log(self.preset, self.folder):
            text = f"The end of {path.name}:\n{presets.text_of(path)[-LOG_CHARACTERS:]}"
            write_text(self.batch.folder / f"{self.index}.out", text, durable=False)

    @property
    def core_hours(self) -> float:
        if self.links:
            return sum(link.core_hours for link in self.links)
        workflow = cylc.workflow_of(self.folder) if self.preset == "cylc" else ""
        return (cylc.hours(workflow) if workflow else self.memory["seconds"] / 3600) * int(self.spec.get("cores") or 1)
