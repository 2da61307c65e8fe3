"""GISS ModelE's rundecks, whose tuning values stand between &&PARAMETERS and &&END_PARAMETERS."""

import re
from collections.abc import Mapping
from functools import cached_property

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value
from climtune.sessions.inputs.formats.contract import Change, Found, Slot, blanked
from climtune.sessions.inputs.formats.designators import Designator
from climtune.sessions.inputs.formats.namelist import Assignment, Group, Namelist
from climtune.sessions.inputs.formats.trees import with_decimal_point

OPENING = re.compile(r"^[ \t]*&&PARAMETERS\b", re.M)
_CLOSING = re.compile(r"^[ \t]*&&END_PARAMETERS\b", re.M)
_WORD = re.compile(r"'[^'\n]*'|[^\s=,]+")
BLOCK = "parameters"
# ModelE reads this much of each line in the block.
COLUMNS = 256


class Rundeck(Namelist):
    """A ModelE rundeck.

    Each line of the block is a name and its values, and the last line for a name wins. Namelists may follow.

    ModelE takes a line for text if it has a quote, for reals if it has a decimal point, and else for integers.
    """

    @cached_property
    def _block(self) -> range:
        opening = OPENING.search(self.scanned)
        assert opening is not None
        if not (closing := _CLOSING.search(self.scanned, opening.end())):
            raise InputError(f"{self.where(opening.start())}: &&PARAMETERS has no &&END_PARAMETERS after it.")
        return range(opening.end(), closing.start())

    @cached_property
    def groups(self) -> list[Group]:
        block = Group(BLOCK, end=self._block.stop)
        code = blanked(self.scanned, r"()[!#].*")
        for line in re.compile(r"[^\n]+").finditer(code, self._block.start, self._block.stop):
            words = [Slot(*word.span(), word[0]) for word in _WORD.finditer(code, *line.span())]
            if words and (name := Designator.parse(words[0].text)):
                block.assignments = [earlier for earlier in block.assignments if earlier.name != name]
                block.assignments.append(Assignment(name, values=words[1:]))
        return [block, *self._groups_from(self._block.stop)]

    def _is_in_block(self, slot: Slot | None) -> bool:
        return slot is not None and slot.start in self._block

    def written(self, number: float, slot: Slot | None) -> str:
        is_real = slot is not None and self._is_in_block(slot) and "." in slot.text
        return with_decimal_point(float(number) if is_real else number)

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        """Return a choice as it is to be written. The block has no logicals, and ModelE's own switches are 1 or 0."""
        if slot and not self._is_in_block(slot):
            return super().spelt(choice, slot)
        if isinstance(choice, str):
            if re.search("['!#]", choice):
                raise InputError(f'{self.name}: a rundeck cannot hold the text "{choice}", with its quote, ! or #.')
            return f"'{choice}'"
        if slot and slot.number is None:
            return super().spelt(choice, slot)
        return self.written(int(choice) if isinstance(choice, bool) else choice, slot)

    def _line(self, group: Group, name: Designator, spelt: str) -> tuple[int, str]:
        if group is not self.groups[0]:
            return super()._line(group, name, spelt)
        if any(name.subscripts):
            raise InputError(f'{self.where(self._block.start)}: "{spelt}" is not among the values that are given here.')
        return self.new_lines(self._block.stop, f"{spelt}={{}}")

    def addition(self, entry: str) -> Found | None:
        return super().addition(entry if "/" in entry else f"{BLOCK}/{entry}")

    def _may_break_before(self, position: int) -> bool:
        return False

    def patched(self, values: Mapping[str, Change]) -> bytes:
        data = super().patched(values)
        after = Rundeck(data, self.name)
        for slot in (slot for assignment in after.groups[0].assignments for slot in assignment.values):
            if slot.end - after.text.rfind("\n", 0, slot.start) - 1 > COLUMNS:
                raise InputError(
                    f"{after.where(slot.start)}: with the tuned values, this line is longer than the {COLUMNS} "
                    "characters that ModelE reads. Tune fewer of its values."
                )
        return data

    def entry_warnings(self, entry: str) -> list[str]:
        found = self.find(entry)
        if not found or not found.slots or not self._is_in_block(found.slots[0]):
            return super().entry_warnings(entry)
        directives = re.compile(r"^#[ \t]*(?:include|else|elif|endif)\b.*\S|^#(?:else|endif)", re.M)
        if later := directives.search(self.scanned, found.slots[0].start, self._block.stop):
            return [
                f'{self.where(later.start())}: {later[0][:40]} comes after "{entry}", and may change it or leave it '
                "out. Move its line to just before &&END_PARAMETERS, or list the rundeck that `make rundeck` wrote."
            ]
        return []
