"""Decides what has become of one run. Nothing is given up for lost on one listing, or for one missing file."""

import os
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from climtune.sessions.jobs.launchers import launcher, records, scheduler
from climtune.sessions.jobs.launchers.contract import Batch, Sighting
from climtune.sessions.outputs.collect import collect, collect_if_whole
from climtune.sessions.store.ledger import ACTIVE, RunRecord
from climtune.sessions.store.workspace import Workspace

Fields = dict[str, Any]
# A record that is so many times older than the patience was written long ago, whatever the hosts' clocks say.
LONG_AGO = 10
# Unless some run ends first, those that are held are tried again after so long.
RETRY_SECONDS = 600
NO_ROOM_FOR_CHAIN = "waiting for room for its jobs"
# What is added to the report of these exit statuses.
_SIGNALS = {
    137: " (killed, perhaps for want of memory)",
    139: " (segmentation fault)",
    127: " (command not found)",
}


def held(why: str, seconds: float = 0.0, out: int = 0) -> Fields:
    """Return the fields of a launched run that is to be submitted when there is room.

    It is tried again after `seconds`, or when fewer than `out` runs are submitted and unfinished.
    """
    now = time.time()
    return {"state": "queued", "batch": "", "reason": why, "held": [now + seconds, out, now], "doubted": 0.0}


@dataclass(frozen=True)
class Evidence:
    """What the launcher and the job's own records say of one run.

    The launcher was asked before the record is read, so a job that ends in between is not lost.
    """

    workspace: Workspace
    run: RunRecord
    batch: Batch
    index: int
    sighting: Sighting | None
    # How many runs the scheduler is known to have taken, and not yet ended.
    in_queue: int = 0

    @cached_property
    def ended(self) -> records.Exit | None:
        return records.exit_of(self.batch, self.index)

    @property
    def _kind(self) -> str:
        return self.workspace.ledger.batches[self.batch.name].kind

    def _waiting(self, why: str) -> Fields | None:
        """Return the fields to record while a listing or a disk may merely be behind, or None once the wait is over."""
        now = time.time()
        patience = self.batch.patience
        if not patience or (self.ended and now - self.ended.time > LONG_AGO * patience):
            return None
        since = self.run.doubted if self.run.doubted and self.run.reason == why else now
        return {"doubted": since, "reason": why} if now - since < patience else None

    def _spent(self) -> Fields:
        """Return the field `core_hours`, with the cost of this attempt added."""
        hours = launcher(self._kind).core_hours(self.batch, self.index)
        if hours is None and self.ended:
            cores = records.cores_of(self.batch, self.index) or self.workspace.ledger.batches[self.batch.name].cores
            # A run of under a second still cost something.
            hours = max(self.ended.seconds, 0.5) / 3600 * cores
        return {"core_hours": self.run.core_hours + (hours or 0.0)}

    def _finished(self) -> Fields:
        """Return the fields of a run that ended cleanly. Its output is given time to appear on a slow file system."""
        expected = self.ended.files if self.ended else 0
        waiting = self._waiting("its output has yet to appear")
        if waiting and sum(len(names) for _, _, names in os.walk(self.batch.run_folders[self.index])) < expected:
            return waiting
        fields = collect(self.workspace, self.run)
        if fields["state"] == "done":
            fields["reason"] = launcher(self._kind).doubt(self.batch, self.index)
        elif waiting:
            return waiting
        return fields | self._spent()

    def _cause(self) -> Sighting | None:
        """Return the cause of a bad end, if anything states it.

        A time-out and a cancellation both exit with 143, so the status alone cannot tell.
        """
        sighting = self.sighting
        ended = self.ended
        log = records.scheduler_output(self.batch, self.index)
        if self.run.cancelling:
            return Sighting("cancelled", "cancelled by you")
        # In a pack, a run may have failed by itself before its job ended.
        if ended and ended.signal == "none" and self.batch.pack > 1:
            return Sighting("failed", f"exit status {ended.status}{_SIGNALS.get(ended.status, '')}")
        if sighting and (sighting.certain or sighting.state in ("timeout", "cancelled", "lost")):
            return sighting
        if stated := scheduler.cause_in_log(log):
            return stated
        if ended and ended.signal == "none":
            stage = "post-processing ended with " if self._kind == "workflow" else ""
            return Sighting("failed", f"{stage}exit status {ended.status}{_SIGNALS.get(ended.status, '')}")
        return None

    def _gone(self) -> Fields:
        """Return the fields of a run that is neither active nor known to have ended well.

        It is waited for while its end is uncertain, held again if it never got its turn, and otherwise given its end.
        """
        run = self.run
        sighting = self.sighting
        cause = self._cause()
        # Without a record, the model may yet turn out to have finished before its job was stopped.
        sure = cause and (self.ended or cause.certain or cause.state == "cancelled")
        why = "waiting to learn why it was stopped" if self.ended else "its job is not in the queue"
        if not self.ended and records.starter(self.batch, self.index):
            why += "; waiting for its record"
        if not sure and (waiting := self._waiting(why)):
            # So soon after a submission, a listing says nothing of the job, which may not even have started.
            unproven = self.batch.receipt is None and not records.starter(self.batch, self.index)
            soon = time.time() - self.batch.time < self.batch.patience and not (self.ended or sighting or unproven)
            return {} if soon else waiting
        unstarted = not self.ended and records.revoke(launcher(self._kind).gate(self.batch), self.index)
        if unstarted and not run.cancelling:
            if self.batch.receipt is None and not sighting:
                return held("its submission did not go through") | {"attempts": run.attempts - 1}
            if self.batch.pack > 1 and cause and cause.state == "timeout" and self.index % self.batch.pack:
                return held("its pack ran out of time before its turn") | {"attempts": run.attempts - 1}
        if not (self.ended or sighting or unstarted or cause) and self.batch.receipt is None and run.state == "queued":
            # It was submitted after all, and started since the launcher was asked.
            return {"state": "running", "reason": "", "doubted": 0.0}
        if self.ended:
            cause = cause or Sighting("failed", f"stopped by signal {self.ended.signal}")
        cause = cause or (sighting if sighting and sighting.state == "failed" else None)
        cause = cause or Sighting("lost", "its job is gone and left no record of how it ended")
        return {"state": cause.state, "reason": cause.reason} | self._spent()

    def _refused(self, why: str) -> Fields:
        """Hold a run whose own command found no room for its jobs. That attempt does not count."""
        seconds = RETRY_SECONDS if self.in_queue else self.batch.patience
        return held(f"{NO_ROOM_FOR_CHAIN}; {why}", seconds, self.in_queue) | {"attempts": self.run.attempts - 1}

    def _fields(self) -> Fields:
        sighting = self.sighting
        if sighting and sighting.state == "awaited":
            return collect_if_whole(self.workspace, self.run)
        if sighting and sighting.state == "refused":
            return self._refused(sighting.reason)
        if (self.ended and self.ended.clean) or (sighting and sighting.state == "ready"):
            return self._finished()
        if sighting and sighting.state in ACTIVE:
            # A listing that lags cannot take a run back to before its start.
            state = "running" if self.run.state == "running" and self._kind != "workflow" else sighting.state
            reason = sighting.reason if state == sighting.state else ""
            return {"state": state, "reason": reason, "doubted": 0.0}
        return {} if self.workspace.is_rehearsing else self._gone()

    def changes(self) -> Fields:
        """Return the fields to set in the run's record, if any differ. A run with retries left is planned again."""
        fields = self._fields()
        retries = self.workspace.settings.of(self.run.configuration).launcher.retries
        if self.workspace.ledger.is_earlier(self.run.configuration):
            retries = 0
        if fields.get("state") in ("failed", "timeout", "lost") and self.run.attempts <= retries:
            fields |= {
                "state": "planned",
                "reason": f"retry {self.run.attempts} of {retries}, after: {fields['reason']}",
            }
        return fields if any(getattr(self.run, key) != value for key, value in fields.items()) else {}
