"""A stand-in for a session, in which output can be read without anything being recorded or kept."""

from pathlib import Path

from climtune.sessions.settings.session_yaml import SettingsFile
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


class Scratch(Workspace):
    """A read-only workspace with a session's folder and the given settings, but no runs, and its own memo."""

    def __init__(self, workspace: Workspace, file: SettingsFile | None = None) -> None:
        super().__init__(workspace.folder)
        self._given = file or workspace.file
        self._rehearsing = True

    @property
    def file(self) -> SettingsFile:
        return self._given

    def run_in(self, folder: Path) -> RunRecord:
        """Return a run whose output is whatever lies in this folder now."""
        return RunRecord("the sample", {}, state="done", imported=True, outputs=str(folder))
