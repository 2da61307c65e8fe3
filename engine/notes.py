"""What a user is told beside a result, in order of harm.

A note is a sentence. One that is marked with a `Concern` also knows how much harm it can do, what to do about it, and
the key that leads there in the app. A sentence that begins with "Warning" and has no mark counts as `Concern.ANSWER`.
"""

from collections.abc import Iterable
from enum import Enum

from climtune.engine.base.words import count, is_warning


class Concern(Enum):
    """From the most harmful to the least. Faults in what is compared come first, since no further run can cure them."""

    COMPARISON = "3", "Correct the target's files or settings"
    PARAMETER = "2", "Correct the parameter's settings"
    RUNS = "4", "Check the runs, and leave out any that is at fault"
    IGNORED = "m", "Choose a method that uses this setting"
    WAVE = "6", "Look at what NROY has ruled out"
    CONSTRAINT = "3", "Add runs, or loosen the constraint"
    OUT_OF_REACH = "3", "Loosen the target, or only watch it"
    OVERTUNING = "2", "Fix some parameters, or give them an sd"
    EMULATOR = "D", "Design more runs"
    OPTIONS = "o", "Change the method's options"
    ANSWER = "t", "Plan a run at the answer, to check it"
    NOISE = "4", "Plan replicates of the best run"
    BASELINE = "2", "Give every parameter a default, and run those"
    REMARK = "", ""
    ASSUMPTION = "!", ""

    def __init__(self, key: str, remedy: str) -> None:
        self.key = key
        self.remedy = remedy

    def of(self, text: str, identity: str = "") -> str:
        """Mark a sentence, unless it has a mark already."""
        if isinstance(text, Note):
            return text
        note = Note(text)
        note.concern = self
        note.identity = identity or text
        return note

    def of_all(self, texts: Iterable[str]) -> list[str]:
        return [self.of(text) for text in texts]

    def of_warnings(self, texts: Iterable[str]) -> list[str]:
        """Mark only those that begin with "Warning"."""
        return [self.of(text) if is_warning(text) else text for text in texts]


class Note(str):
    """`identity` is what the user acknowledges. It leaves out what changes as runs come in, such as their names."""

    concern: Concern
    identity: str


def concern_of(note: str) -> Concern:
    if isinstance(note, Note):
        return note.concern
    return Concern.ANSWER if is_warning(note) else Concern.REMARK


def by_harm(notes: Iterable[str]) -> list[str]:
    """Return each note once, the most harmful first."""
    order = list(Concern)
    return sorted(dict.fromkeys(notes), key=lambda note: order.index(concern_of(note)))


def as_warnings(notes: Iterable[str]) -> list[str]:
    """Return the notes for a result's `warnings`: in order of harm, and as plain strings."""
    return [str(note) for note in by_harm(notes)]


def assumptions(notes: Iterable[str]) -> list[Note]:
    return [note for note in dict.fromkeys(notes) if isinstance(note, Note) and note.concern is Concern.ASSUMPTION]


def folded(notes: Iterable[str]) -> list[str]:
    """Return the notes in order of harm, with one line in place of all those on assumptions."""
    ordered = by_harm(notes)
    if not (assumed := assumptions(ordered)):
        return ordered
    summary = Concern.ASSUMPTION.of(f"{count(len(assumed), 'note')} on what was assumed of the files.")
    return [*ordered[: -len(assumed)], summary]
