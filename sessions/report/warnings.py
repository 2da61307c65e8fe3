"""All that the user is told of a session, in order of harm: folded for Home, and whole in a view of its own."""

from collections.abc import Sequence

from climtune.engine.notes import Note, assumptions, by_harm, folded
from climtune.engine.views.figures import Board, Page, Prose, notes_prose
from climtune.sessions.jobs.launch import CHANGED, has_changed
from climtune.sessions.outputs.pool import left_out, pool_notes
from climtune.sessions.report.findings import Findings
from climtune.sessions.store.workspace import Workspace

HELP = (
    "Every warning and note, the most harmful first. Faults in what is compared lead, since no further run can cure "
    "them. Then come faults in the parameters and the runs, and then doubts that more runs would settle. The notes on "
    "assumptions say what had to be guessed in reading the files.\nUnder each warning is a key that leads to its "
    "remedy. K acknowledges notes on assumptions, which then leave Trust for good."
)


def unacknowledged(workspace: Workspace, notes: Sequence[str]) -> list[str]:
    """Return the notes, without the assumptions that the user has acknowledged."""
    known = set(workspace.settings.acknowledged)
    hidden = {note for note in assumptions(notes) if note.identity in known}
    return [note for note in notes if note not in hidden]


def _all_notes(workspace: Workspace, findings: Findings) -> list[str]:
    notes = [*workspace.file.warnings(), *pool_notes(workspace, left_out(workspace)), *findings.notes]
    if has_changed(workspace):
        notes.insert(0, CHANGED)
    return by_harm(notes)


def trust_panel(workspace: Workspace, findings: Findings) -> Prose:
    notes = folded(unacknowledged(workspace, _all_notes(workspace, findings)))
    return notes_prose("Trust", notes or ["Nothing to judge yet."])


def warnings_page(workspace: Workspace, findings: Findings) -> Page:
    notes = _all_notes(workspace, findings)
    assumed = assumptions(notes)
    others = notes[: len(notes) - len(assumed)]

    def described(note: Note) -> str:
        return f"{note} (acknowledged)" if note.identity in workspace.settings.acknowledged else str(note)

    board = Board(
        {
            "warnings": notes_prose("Warnings and notes, the most harmful first", others or ["There are none."]),
            "assumed": Prose("What was assumed of the files", [described(n) for n in assumed]) if assumed else None,
        }
    )
    return board.page({0: board.stack("warnings", "assumed")})
