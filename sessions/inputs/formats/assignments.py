"""Files of assignments without groups: CESM's user_nl_*, MOM6's MOM_input and MOM_override, and LMDZ's .def."""

import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value
from climtune.sessions.inputs.formats.contract import USE_A_TEMPLATE, Found, Slot, blanked, stem
from climtune.sessions.inputs.formats.designators import PATTERN, Designator
from climtune.sessions.inputs.formats.namelist import Assignment, Group, Namelist, read_assignments, tokens

_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
VALUE_TOKENS = tokens(r"""[^\s,;!#'"]+""", _QUOTED)
# A statement goes on past a line's end where a comma or a mark says so.
_CONTINUED = r"[,=&|\\][ \t\r]*\n(?!\s*(?:#|%|\w+%\s*$))|\n(?=\s*,)"
_ASSIGNMENT = re.compile(rf"\s*(?:#override\s+)?{PATTERN}(?P<sign>[ \t]*=+[ \t]*)(?P<values>[\s\S]*)")
_CLOSING = r"(?<=[\s,])/(?=\s|$)"
_BLOCK = re.compile(r"\s*(?:(\w+)%|%\w+)\s*")
_DIRECTIVE = re.compile(r"^#!/|^[ \t]*#(?:[ \t]*(?:define|undef)[ \t]+[A-Z_]|include\b|ifn?def\b|endif\b)", re.M)


class Bare(Namelist):
    """A file of assignments and comments. If it holds anything else its kind is unknown, and nothing is added to it.

    In MOM6's files, KPP% opens a block and %KPP closes it, and a line that starts with #override wins.
    """

    statement = re.compile(rf"(?:{_CONTINUED}|[^\n])+", re.M)
    comments = rf"({_QUOTED})|!.*|(?<!\S)/\*[\s\S]*?\*/|(?<=\d)/\*[\s\S]*?\*/|(?<!\S)//.*|#(?!(?:override|define)\b).*"

    @cached_property
    def code(self) -> str:
        """The text with blanks for its comments."""
        return blanked(self.scanned, self.comments)

    @cached_property
    def statements(self) -> list[re.Match[str]]:
        return [match for match in self.statement.finditer(self.code) if match[0].strip()]

    @property
    def is_mom(self) -> bool:
        """Whether the file's name is that of a MOM6 or SIS parameter file."""
        return bool(re.match(r"(MOM|SIS)_|user_nl_mom(?![a-z])", Path(self.name).name))

    def _is_plain(self, statement: str) -> bool:
        """Return whether it is an assignment or a mark of MOM6's, and not a statement of some programming language."""
        if _BLOCK.fullmatch(statement):
            return True
        match = _ASSIGNMENT.fullmatch(statement)
        return bool(match and not re.search(r"[{\[]\s*$|;\s*$|\w\s*\(\s*$", re.sub(_QUOTED, "", match["values"])))

    @cached_property
    def stray(self) -> int | None:
        """The position of the first text that is neither an assignment nor a comment, or None."""
        if self.is_mom:
            return None
        places = [
            statement.end() - len(statement[0].lstrip())
            for statement in self.statements
            if not self._is_plain(statement[0])
        ]
        places += [match.start() for match in _DIRECTIVE.finditer(self.scanned)]
        return min(places, default=None)

    def why_unreadable(self, entry: str = "") -> str:
        if self.stray is None or (entry and not re.search(rf"\b{re.escape(stem(entry))}\b", self.code, re.I)):
            return ""
        line = self.scanned[self.stray : self.line_end(self.stray)].strip()
        return (
            f'{self.where(self.stray)}: "{line[:40]}" is no assignment or comment, so this is not a kind of file '
            f"that climtune knows. {USE_A_TEMPLATE}"
        )

    @cached_property
    def groups(self) -> list[Group]:
        """One group without a name, which holds all assignments. A name inside a block gets the block's as a prefix."""
        text = self.code
        whole = Group("")
        blocks: list[str] = []
        for statement in self.statements:
            if block := _BLOCK.fullmatch(statement[0]):
                blocks = [*blocks, block[1].lower()] if block[1] else blocks[:-1]
                continue
            marks = re.match(r"\s*(#override\b)?\s*(?:#?define\s+([\w%]+)\s)?", statement[0])
            assert marks is not None
            group = Group("")
            start = statement.start() + marks.end()
            defined = Designator.parse(marks[2]) if marks[2] else None
            value = re.search(r"\S+", statement[0][marks.end() :])
            if defined and value:
                slot = Slot(start + value.start(), start + value.end(), value[0])
                group.assignments = [Assignment(defined, values=[slot])]
            else:
                read_assignments(text, start, group, VALUE_TOKENS, statement.end())
            for assignment in group.assignments:
                name = Designator((*blocks, *assignment.name.names), ((),) * len(blocks) + assignment.name.subscripts)
                values = [token for token in assignment.values if token.text not in ("&", "\\")]
                whole.assignments.append(Assignment(name, bool(marks[1]), values))
        return [whole]

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        """Return a choice as it is to be written.

        A new logical is spelt as MOM6 wants, or else like one in the file.
        """
        if isinstance(choice, bool) and not slot:
            if self.is_mom:
                return str(choice)
            values = (value for a in self.groups[0].assignments for value in a.values)
            slot = next((value for value in values if value.text.lower() in ("true", "false")), None)
        return super().spelt(choice, slot)

    def _may_break_before(self, position: int) -> bool:
        return False

    def find(self, entry: str) -> Found | None:
        """Find an entry. In a file of unknown kind, only a value that is given once, or always alike, can be set."""
        found = super().find(entry)
        if found and self.stray is not None:
            assignments = [a for a in self.groups[0].assignments if a.name.names[-1] == stem(entry).lower()]
            versions = {(a.name, *(value.meaning for value in a.values)) for a in assignments}
            if found.additions or len(versions) > len({a.name for a in assignments}):
                raise InputError(self.why_unreadable())
        return found

    def entry_warnings(self, entry: str) -> list[str]:
        if self.stray is None:
            return []
        return [f'"{entry}" is set where it stands, but the model may not read it there. {self.why_unreadable()}']

    def companions(self) -> list[str]:
        name = Path(self.name).name
        return [name.replace("_input", "_override")] if self.is_mom and "_input" in name else []

    def _counting(self, assignments: list[Assignment]) -> list[Assignment]:
        return [a for a in assignments if a.overrides] or assignments

    def _whole(self, name: Designator, assignments: list[Assignment]) -> Found | None:
        """Find an entry, and also its other assignments that have the same value.

        MOM6 stops at an entry that is given twice with different values, so those that agreed must go on agreeing.
        """
        if not (found := super()._whole(name, assignments)) or len(found.slots) > 1:
            return found
        same = (a.values[0] for a in assignments if a.size == 1 and a.name == name)
        return replace(
            found,
            repeats=True,
            slots=[*found.slots, *(s for s in same if s not in found.slots and self._twin(s, found))],
        )

    def _twin(self, slot: Slot, found: Found) -> bool:
        """Return whether another assignment's value is to be changed along with the one that was found."""
        return slot.meaning == found.slots[0].meaning

    @property
    def sign(self) -> str:
        """The text between a new name and its value. A shell allows no blanks there, so none are added unasked."""
        signs = {match["sign"] for statement in self.statements if (match := _ASSIGNMENT.fullmatch(statement[0]))}
        return "=" if signs == {"="} else " = "

    def _line(self, group: Group, name: Designator, spelt: str) -> tuple[int, str]:
        mark = "#override " if Path(self.name).name.removesuffix(".in").endswith("_override") else ""
        return self.new_lines(len(self.text), f"{mark}{spelt}{self.sign}{{}}")

    def addition(self, entry: str) -> Found | None:
        name = Designator.parse(entry)
        if not name or ":" in entry or self.stray is not None:
            return None
        return Found(additions=[self._line(self.groups[0], name, entry.strip())])


class UserNl(Bare):
    """A user_nl file of CIME's.

    CIME drops each line that starts with & or /, and reads all the others as one group. The last value wins.
    """

    # Fortran needs no comma between the lines of a list.
    statement = re.compile(rf"""(?:{_CONTINUED}|\n(?=\s*(?:[-+.]*\d|['"]))|[^\n])+""", re.M)
    comments = rf"{Bare.comments}|^[&/].*"
    stray = None
    sign = " = "

    def _without_group(self, entry: str) -> str:
        """Return the entry without its group if that group was pasted into the file, where it means nothing."""
        group, _, key = entry.rpartition("/")
        is_pasted = re.search(rf"^\s*&{re.escape(group.strip('& '))}\b", self.scanned, re.M | re.I)
        return key if group and is_pasted else entry

    def find(self, entry: str) -> Found | None:
        return super().find(self._without_group(entry))

    def addition(self, entry: str) -> Found | None:
        return super().addition(self._without_group(entry))

    @cached_property
    def code(self) -> str:
        return blanked(blanked(self.scanned, self.comments), rf"({_QUOTED})|{_CLOSING}")

    def entry_warnings(self, entry: str) -> list[str]:
        found = self.find(entry) or self.addition(entry) or Found()
        last = max([*(slot.start for slot in found.slots), *(at for at, _ in found.additions)], default=0)
        text = blanked(blanked(self.scanned, self.comments), rf"(){_QUOTED}")
        marks = list(re.finditer(rf"{_CLOSING}|^[ \t]+&\w", text[:last], re.M))
        if marks and marks[-1][0] == "/":
            return [
                f'{self.where(marks[-1].start())}: this / ends the namelist, so the model may not read "{entry}" after '
                "it. CIME drops a / only at the very start of a line. Remove it."
            ]
        return []


class Def(Bare):
    """A .def file of LMDZ's.

    Every line that gives a key is changed, whichever of them the model would take.
    """

    TRUE = "y"
    QUOTE = ""
    comments = r"()[#!].*"
    stray = None
    sign = " = "

    def companions(self) -> list[str]:
        return re.findall(r"^\s*INCLUDEDEF\s*=\s*(\S+)", self.code, re.M)

    def _twin(self, slot: Slot, found: Found) -> bool:
        return (slot.number is None) == (found.slots[0].number is None)
