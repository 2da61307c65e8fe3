"""XML with a value in each innermost element, as EAMxx has it: <tau type="real">3600</tau>."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from xml.parsers import expat

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, value_text
from climtune.sessions.inputs.formats.contract import NUMBER, Found, Slot, blanked, whole_number_refusal
from climtune.sessions.inputs.formats.trees import Leaves, Tree, below

_TAG = re.compile(r"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_ATTRIBUTE = re.compile(r"""([^\s=]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
# Far deeper than any file of parameters, and within what Python's recursion allows.
DEEPEST = 100


@dataclass
class Element:
    """An XML element. Its opening tag starts at `start`, and its content lies from `content` to `end`."""

    tag: str
    attributes: dict[str, str]
    start: int
    content: int
    end: int = 0
    children: list["Element"] = field(default_factory=list)

    @property
    def key(self) -> str:
        """The element's name in a path: its id or name, as in <variable id="tau">, and otherwise its tag."""
        return self.attributes.get("id") or self.attributes.get("name") or self.tag


class Xml(Tree):
    """An XML file of parameters. Elements of the same name are numbered, like tracer(2).

    In a file of defaults they are one entry's values for several grids or compsets, and all of them are set.
    """

    def __init__(self, data: bytes, name: str) -> None:
        super().__init__(data, name)
        # The declared type of the value at each position. It is filled in while the leaves are read.
        self._types: dict[int, str] = {}

    @cached_property
    def root(self) -> Element:
        # With one byte for each character, the parser's positions are those in the text.
        text = re.sub(r"[^\x00-\x7f]", "x", self.scanned)
        skipped = len(text) - len(text.lstrip())
        parser = expat.ParserCreate("utf-8")
        stack = [Element("", {}, 0, 0)]

        def opened(name: str, attributes: dict[str, str]) -> None:
            start = skipped + parser.CurrentByteIndex
            tag = _TAG.match(text, start)
            if not tag or len(stack) > DEEPEST:
                raise InputError(f"{self.where(start)}: <{name}> comes from an entity, or is nested too deeply.")
            stack.append(Element(name, attributes, start, tag.end()))
            stack[-2].children.append(stack[-1])

        def closed(_: str) -> None:
            stack.pop().end = skipped + parser.CurrentByteIndex

        parser.StartElementHandler = opened
        parser.EndElementHandler = closed
        try:
            parser.Parse(text[skipped:].encode(), True)
        except expat.ExpatError as error:
            line = error.lineno + text.count("\n", 0, skipped)
            cause = expat.ErrorString(error.code)
            raise InputError(f"{self.name} line {line}: this is not valid XML ({cause}).") from None
        return stack[0].children[0]

    @property
    def _is_defaults(self) -> bool:
        return self.root.tag == "namelist_defaults"

    def _slots(self, element: Element, kind: str) -> list[Slot]:
        """Return where an innermost element's value stands, or each value of a list."""
        if "value" in element.attributes:
            attributes = _ATTRIBUTE.finditer(self.scanned, element.start, element.content)
            match = next(match for match in attributes if match[1] == "value")
            start, end = match.span(match.lastindex or 0)
        elif self.scanned[element.content - 2] == "/":
            return []
        else:
            start = element.content
            end = element.end
        content = blanked(self.scanned[start:end], r"()<!--[\s\S]*?-->")
        items = list(re.finditer(r"[^\s,](?:[^,]*[^\s,])?", content))
        if not kind.startswith("array") and not all(NUMBER.fullmatch(item[0]) for item in items):
            items = list(re.finditer(r"\S(?:[\s\S]*\S)?", content))
        slots = [Slot(start + item.start(), start + item.end(), item[0]) for item in items]
        return slots or [Slot(end, end, "")]

    def _inside(self, parent: Element, path: str) -> Leaves:
        """Yield the leaves below an element that has this path."""
        totals = Counter(child.key for child in parent.children)
        seen: Counter[str] = Counter()
        kinds: dict[str, str] = {}
        for child in parent.children:
            seen[child.key] += 1
            child_path = below(path, child.key)
            if totals[child.key] > 1 and not self._is_defaults:
                child_path += f"({seen[child.key]})"
            if child.children and "value" not in child.attributes:
                yield from self._inside(child, child_path)
                continue
            kind = kinds.setdefault(child_path, child.attributes.get("type", ""))
            slots = self._slots(child, kind)
            for place, slot in enumerate(slots, 1):
                self._types[slot.start] = kind
                yield f"{child_path}({place})" if len(slots) > 1 else child_path, slot

    def _leaves(self) -> Leaves:
        return self._inside(self.root, self.root.tag)

    def find(self, entry: str) -> Found | None:
        """Return where an entry is set. A path may also be written as for EAMxx's atmchange, like p3::max_total_ni."""
        paths = self.paths(entry.replace("::", "."), self.leaves)
        return Found([slot for path in paths for slot in self.leaves[path]], repeats=len(paths) == 1) if paths else None

    def is_real(self, entry: str) -> bool:
        found = self.find(entry)
        return bool(found and re.search("real|double|float", self._types[found.slots[0].start]))

    def written(self, number: float, slot: Slot | None) -> str:
        if slot and re.search(r"\bint", kind := self._types[slot.start]):
            if number != round(number):
                raise whole_number_refusal(self.where(slot.start), kind, number)
            return str(round(number))
        return super().written(number, slot)

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        if isinstance(choice, bool):
            return super().spelt(choice, slot)
        in_attribute = slot is not None and self.text[slot.start - 1] in "'\""
        return escape(value_text(choice), quote=in_attribute)

    def entry_warnings(self, entry: str) -> list[str]:
        if re.fullmatch(r"namelist_(scream|eamxx)\.xml", Path(self.name).name):
            return [f"CIME writes {self.name} afresh, without the tuned values, unless SCREAM_HACK_XML is TRUE."]
        return []
