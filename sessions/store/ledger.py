"""The state of a session: its journal, replayed."""

import re
import zlib
from collections import Counter
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from climtune.engine.base.values import Value
from climtune.sessions.disk.journal import Event

STATES = ("planned", "queued", "running", "done", "failed", "timeout", "cancelled", "lost")
ACTIVE = ("queued", "running")
UNSUCCESSFUL = ("failed", "timeout", "cancelled", "lost")
# How the label of a run that repeats another begins.
REPLICATE = "replicate of "
# Files by which a run that the user makes says, in its folder, how it ended.
DONE = "climtune.done"
FAILED = "climtune.failed"


@dataclass
class RunRecord:
    """All that the journal says of one run. The field names are stored in sessions, and must not change."""

    id: str
    parameters: dict[str, Value]
    step: int = 1
    method: str = ""
    label: str = ""
    state: str = "planned"
    # Why the run is in its state. For a run that is done, it says why the run may have stopped early.
    reason: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    # How each target was read from the output. See outputs/measure.py.
    readings: dict[str, dict[str, Any]] = field(default_factory=dict)
    # A fingerprint of the files from which the values were read, as they were then.
    sources: str = ""
    imported: bool = False
    # The output folder of a run that was made elsewhere.
    outputs: str = ""
    # Whether the user has included the run or left it out. None if they have done neither.
    included: bool | None = None
    batch: str = ""
    attempts: int = 0
    cancelling: bool = False
    version: str = ""
    core_hours: float = 0.0
    configuration: str = ""
    # The time since which the run's job or its output has been missing, or 0.
    doubted: float = 0.0
    # For a run that is queued without a batch until there is room: the time from which to try again, the number of
    # runs that were submitted and unfinished when it did not fit, and the time at which it was held.
    held: list[float] = field(default_factory=list)
    # What was expected of a run that was planned to check a prediction.
    predicted: dict[str, Any] = field(default_factory=dict)
    # The real paths of some of the run's output files that lie outside its folder.
    elsewhere: list[str] = field(default_factory=list)

    @property
    def member(self) -> int:
        """The run's number, with which to seed the model: the number in its id, or else a checksum of the id."""
        numbered = re.fullmatch(r"r(\d{4,6})", self.id, re.ASCII)
        return int(numbered[1]) if numbered else 10**6 + zlib.crc32(ascii(self.id).encode()) % 10**9

    @property
    def folder_name(self) -> str:
        """The run's id, percent-encoded so that it is safe as the name of a folder."""
        name = quote(self.id, safe="+=@,")
        return f"%2E{name[1:]}" if name.startswith(".") else name


@dataclass
class BatchRecord:
    """Runs submitted together. `receipt` is None until the launcher has confirmed that it took them."""

    name: str
    kind: str
    host: str
    runs: list[str]
    cores: int = 1
    time: float = 0.0
    receipt: dict[str, Any] | None = None
    pack: int = 1
    server: str = ""


@dataclass(frozen=True)
class StepRecord:
    number: int
    method: str
    key: str
    headline: str


@dataclass(frozen=True)
class AutoDesign:
    """Runs that `auto` has set out to launch in the open step. `continues` says that the method wants more."""

    method: str
    configuration: str
    runs: list[str]
    continues: bool


class Ledger:
    """The runs, batches and steps of a session, built by applying the journal's events in order."""

    def __init__(self) -> None:
        self.runs: dict[str, RunRecord] = {}
        self.batches: dict[str, BatchRecord] = {}
        self.steps: list[StepRecord] = []
        self.inherited: list[str] = []
        # For each change of the model: what the runs before it are called, and how many steps were frozen by then.
        self.retunes: list[tuple[str, int]] = []
        # What `auto` has paid for and not yet analysed, so that it can go on from there after being killed.
        self.auto_designs: list[AutoDesign] = []
        self.method = ""
        self.adopted = ""
        self.ids_issued = 0
        self.revision = 0

    @property
    def step(self) -> int:
        """The number of the open step, counted from 1."""
        return len(self.steps) + 1

    def is_earlier(self, configuration: str) -> bool:
        """Return whether a configuration is that of an earlier model, from before a retune."""
        return any(configuration.partition("/")[0] == name for name, _ in self.retunes)

    def having(self, *states: str) -> list[RunRecord]:
        """Return the runs that are in any of these states."""
        return [run for run in self.runs.values() if run.state in states]

    def counts(self) -> dict[str, int]:
        counted = Counter(run.state for run in self.runs.values())
        return {state: counted[state] for state in STATES if counted[state]}

    def apply(self, event: Event) -> None:
        self.revision += 1
        match event["event"]:
            case "added":
                for run in event.get("withdrawn", ()):
                    del self.runs[run]
                for fields in event["runs"]:
                    self.runs[fields["id"]] = RunRecord(**{"step": self.step, **fields})
                for fields in event.get("updated", ()):
                    self._update(fields["id"], fields)
                self.method = event.get("method", self.method)
                self.ids_issued = event.get("ids_issued", self.ids_issued)
            case "run":
                self._update(event["id"], event["set"])
            case "submitting":
                batch = BatchRecord(
                    event["batch"], event["kind"], event["host"], event["runs"], event["cores"], event.get("time", 0)
                )
                batch.pack = event.get("pack", 1)
                batch.server = event.get("server", "")
                self.batches[batch.name] = batch
                for run in (self.runs[name] for name in batch.runs):
                    run.state = "queued"
                    run.reason = ""
                    run.batch = batch.name
                    run.version = event["version"]
                    run.attempts = run.attempts + 1
                    run.cancelling = False
                    run.outputs = ""
                    run.readings = {}
                    run.doubted = 0.0
                    run.held = []
                    run.elsewhere = []
            case "submitted":
                self.batches[event["batch"]].receipt = event["receipt"]
            case "auto launching":
                design = AutoDesign(event["method"], event["configuration"], event["runs"], event["continues"])
                self.auto_designs.append(design)
            case "auto went on":
                self.auto_designs = []
            case "inherited":
                self.inherited += event["waves"]
            case "adopted":
                self.adopted = event["run"]
            case "method":
                self.method = event["method"]
            case "advanced":
                self.steps.append(StepRecord(self.step, event["method"], event["key"], event["headline"]))
                self.auto_designs = []
                self.method = event["method"]
            case "retuned":
                self.retunes.append((event["name"], len(self.steps)))
                self.auto_designs = []
                for run in (self.runs[name] for name in event["runs"]):
                    run.configuration = f"{event['name']}/{run.configuration}".removesuffix("/")
            case "retune undone":
                name = self.retunes.pop()[0]
                for run in (run for run in self.runs.values() if run.configuration.partition("/")[0] == name):
                    run.configuration = run.configuration.partition("/")[2]
            case "undone":
                self.method = self.steps.pop().method
                for run in self.runs.values():
                    run.step = min(run.step, self.step)

    def _update(self, name: str, fields: dict[str, Any]) -> None:
        vars(self.runs[name]).update(fields)


def change(run: RunRecord, **fields: Any) -> Event:
    """Return the journal event that sets these fields of a run's record."""
    return {"event": "run", "id": run.id, "set": fields}
