"""Files of assignments without groups: CESM's user_nl_*, MOM6's MOM_input and MOM_override, and LMDZ's .def."""

import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from climtune.engine.base.values import Value
from climtune.sessions.inputs.formats.contract import Found, Slot, blanked
from climtune.sessions.inputs.formats.designators import Designator
from climtune.sessions.inputs.formats.namelist import Assignment, Group, Namelist, read_assignments, tokens

_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_TOKENS = tokens(r"""[^\s,;!#'"]+""", _QUOTED)
# A statement goes on past a line's end where a comma or a mark says so.
_STATEMENT = re.compile(r"(?:[,=&\\][ \t\r]*\n(?!\s*(?:#|%|\w+%\s*$))|\n(?=\s*,)|[^\n])+", re.M)


class Bare(Namelist):
    """In MOM6's files, KPP% opens a block and %KPP closes it, and a line that starts with #override wins."""

    comments = rf"({_QUOTED})|!.*|(?<!\S)/\*[\s\S]*?\*/|(?<=\d)/\*[\s\S]*?\*/|(?<!\S)//.*|#(?!(?:override|define)\b).*"

    @cached_property
    def groups(self) -> list[Group]:
        text, whole, blocks = blanked(self.scanned, self.comments), Group(""), list[str]()
        for statement in _STATEMENT.finditer(text):
            if block := re.fullmatch(r"\s*(?:(\w+)%|%\w+)\s*", statement[0]):
                blocks = [*blocks, block[1].lower()] if block[1] else blocks[:-1]
                continue
            marks = re.match(r"\s*(#override\b)?\s*(?:#?define\s+([\w%]+)\s)?", statement[0])
            assert marks is not None
            group, start = Group(""), statement.start() + marks.end()
            if (
                marks[2]
                and (name := Designator.parse(marks[2]))
                and (value := re.search(r"\S+", statement[0][marks.end() :]))
            ):
                group.assignments = [
                    Assignment(name, values=[Slot(start + value.start(), start + value.end(), value[0])])
                ]
            else:
                read_assignments(text, start, group, _TOKENS, statement.end())
            for a in group.assignments:
                name = Designator((*blocks, *a.name.names), ((),) * len(blocks) + a.name.subscripts)
                whole.assignments.append(
                    Assignment(name, bool(marks[1]), [v for v in a.values if v.text not in ("&", "\\")])
                )
        return [whole]

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        """MOM6 spells a logical True or False."""
        if isinstance(choice, bool) and not slot and re.match("(MOM|SIS)_", Path(self.name).name):
            return str(choice)
        return super().spelt(choice, slot)

    def _counting(self, assignments: list[Assignment]) -> list[Assignment]:
        return [a for a in assignments if a.overrides] or assignments

    def _whole(self, name: Designator, assignments: list[Assignment]) -> Found | None:
        """MOM6 stops at an entry that is given twice with different values, so those that agreed go on agreeing."""
        if not (found := super()._whole(name, assignments)) or len(found.slots) > 1:
            return found
        same = (a.values[0] for a in assignments if a.size == 1 and a.name == name)
        return replace(
            found,
            repeats=True,
            slots=[*found.slots, *(s for s in same if s not in found.slots and self._twin(s, found))],
        )

    def _twin(self, slot: Slot, found: Found) -> bool:
        return slot.meaning == found.slots[0].meaning

    def _line(self, group: Group, name: Designator, spelt: str) -> tuple[int, str]:
        mark = "#override " * Path(self.name).name.endswith("_override")
        before = self.newline * (not self.text.endswith("\n") and bool(self.text))
        return len(self.text), f"{before}{mark}{spelt} = {{}}{self.newline}"

    def addition(self, entry: str) -> Found | None:
        name = Designator.parse(entry)
        return Found(additions=[self._line(self.groups[0], name, entry.strip())]) if name and ":" not in entry else None


class Def(Bare):
    """Every line that gives a key is changed, whichever of them the model would take."""

    TRUE = "y"
    QUOTE = ""
    comments = r"()[#!].*"

    def _twin(self, slot: Slot, found: Found) -> bool:
        return (slot.number is None) == (found.slots[0].number is None)
