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

PATIENCE_SECONDS = 10.0
EDIT_LOCK = ".editing"


class _Configured:
    def __init__(self, whole: "Workspace", settings: Settings) -> None:
        self._whole = whole
        self.settings = settings

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)


class Workspace:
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
        """The same session, with the settings of that configuration."""
        return cast(Workspace, _Configured(self, self.settings.of(configuration))) if configuration else self

    def configuration(self, name: str | None) -> str:
        """As runs record it, from a name that the user gave. The main one's is empty."""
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
        """That of the open step: the last one chosen or used."""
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
        """Takes the lock for the while, unless this process has been given it."""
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
        """Events recorded inside change the ledger for the while, and nothing on disk."""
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
        """Takes the turn to change session.yaml.

        The app follows the file, so it need not give up the session. Edits take turns by a lock of their own.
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
        """The caller is `editing`."""
        path = self.folder / session_yaml.FILE
        write_text(path, edited.text)
        self._file = stamp(path), edited

    def _check_lock(self) -> None:
        if not self.lock.held:
            raise Busy(self.lock.holder())
