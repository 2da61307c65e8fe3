"""A session's folder, as it is now: its settings, its ledger, and the right to write to it."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import suggestion
from climtune.sessions.disk import journal
from climtune.sessions.disk.files import Stamp, stamp, write_text
from climtune.sessions.disk.journal import Event, Journal
from climtune.sessions.disk.lock import Busy, Lock
from climtune.sessions.settings import session_yaml
from climtune.sessions.settings.schema import MAIN, Settings
from climtune.sessions.settings.session_yaml import SettingsFile
from climtune.sessions.store.ledger import Ledger, RunRecord

if TYPE_CHECKING:
    from climtune.engine.base.memo import Memo

# How long to wait for a lock that another process holds.
PATIENCE_SECONDS = 10.0
# The lock file by which edits of session.yaml take turns.
EDIT_LOCK = ".editing"


class _Configured:
    """A view of a workspace that has the settings of one configuration, and shares all else with it."""

    def __init__(self, whole: "Workspace", settings: Settings) -> None:
        self._whole = whole
        self.settings = settings

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)


class Workspace:
    """An open session folder. Its settings and its ledger follow the files on disk as those change."""

    def __init__(self, folder: Path, lock: Lock | None = None) -> None:
        self.folder = folder.expanduser().absolute()
        if not (self.folder / session_yaml.FILE).is_file():
            raise InputError(f"{folder} is not a session: it has no session.yaml. Make one with `climtune init`.")
        self.lock = lock or Lock(self.folder)
        self._file: tuple[Stamp, SettingsFile] | None = None
        self._rehearsing = False
        # Comparisons that were made while nothing could be written, by the names under which they are to be kept.
        self.unsaved: dict[str, Any] = {}
        self.next_look_at_files = 0.0
        self._forget()

    def _forget(self) -> None:
        self._journal = Journal(self.folder / journal.FILE)
        self._ledger = Ledger()

    @property
    def file(self) -> SettingsFile:
        path = self.folder / session_yaml.FILE
        if self._file is None or self._file[0] != stamp(path):
            self._file = stamp(path), SettingsFile.read(path)
        return self._file[1]

    @property
    def settings(self) -> Settings:
        return self.file.settings

    def of(self, configuration: str) -> "Workspace":
        """Return a view of this workspace that has the settings of one configuration."""
        return cast(Workspace, _Configured(self, self.settings.of(configuration))) if configuration else self

    def configuration(self, name: str | None) -> str:
        """Check a configuration name that the user gave, and return it as runs record it: empty for the main one."""
        known = [MAIN, *self.settings.configurations]
        if name and name not in known:
            raise InputError(f'There is no configuration "{name}" in session.yaml. {suggestion(name, known)}')
        return "" if name == MAIN else name or ""

    @property
    def ledger(self) -> Ledger:
        if self._rehearsing:
            return self._ledger
        if self._journal.size() < self._journal.offset:
            self._forget()
        try:
            for event in self._journal.new_events():
                self._ledger.apply(event)
        except (KeyError, TypeError, IndexError):
            damaged = self._journal.damaged()
            self._forget()
            raise damaged from None
        return self._ledger

    @property
    def method(self) -> str:
        """The method of the open step: the last one that was chosen or used."""
        return self.ledger.method or self.settings.method

    @cached_property
    def memo(self) -> "Memo":
        from climtune.engine.base.memo import Memo
        from climtune.sessions.disk.array_files import CacheFolder

        return Memo(CacheFolder(self.folder / "cache"))

    @property
    def writable(self) -> bool:
        return not self._rehearsing and self.lock.held

    def run(self, name: str) -> RunRecord:
        runs = self.ledger.runs
        if name not in runs:
            raise InputError(f'There is no run "{name}". {suggestion(name, runs)}')
        return runs[name]

    def run_folder(self, run: RunRecord) -> Path:
        return self.folder / run.outputs if run.outputs else self.folder / "runs" / run.folder_name

    @contextmanager
    def writing(self, purpose: str = "command") -> Iterator[None]:
        """Hold the session's lock inside the block. If this process has been given the lock already, only check it."""
        if self.lock.token:
            self._check_lock()
            yield
            return
        self.lock.acquire(purpose, PATIENCE_SECONDS)
        try:
            yield
        finally:
            self.lock.release()

    @contextmanager
    def rehearsing(self) -> Iterator[None]:
        """Make the block a dry run: events recorded in it change the ledger until it ends, and nothing on disk."""
        if self._rehearsing:
            yield
            return
        revision = self.ledger.revision
        self._rehearsing = True
        try:
            yield
        finally:
            self._rehearsing = False
            if self._ledger.revision != revision:
                self._forget()

    @property
    def is_rehearsing(self) -> bool:
        return self._rehearsing

    def record(self, *events: Event) -> None:
        """Append events to the journal and apply them to the ledger. In a rehearsal, only apply them."""
        if self._rehearsing:
            for event in events:
                self._ledger.apply(event)
        elif events:
            self._check_lock()
            _ = self.ledger
            self._journal.append(events)
            _ = self.ledger

    @contextmanager
    def editing(self) -> Iterator[None]:
        """Hold the right to change session.yaml inside the block.

        Edits take turns by a lock of their own. The session's lock is taken too, unless the app holds it: the app
        follows changes to the file, so it need not give up the session.
        """
        holder = self.lock.holder()
        turn = Lock(self.folder, file=EDIT_LOCK)
        with nullcontext() if holder and holder.purpose == "app" and not holder.dead else self.writing():
            turn.acquire("command", PATIENCE_SECONDS)
            try:
                yield
            finally:
                turn.release()

    def save_settings(self, edited: SettingsFile) -> None:
        """Write session.yaml. The caller must be inside `editing`."""
        path = self.folder / session_yaml.FILE
        write_text(path, edited.text)
        self._file = stamp(path), edited

    def _check_lock(self) -> None:
        if not self.lock.held:
            raise Busy(self.lock.holder())
