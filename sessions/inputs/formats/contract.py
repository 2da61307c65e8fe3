"""What every kind of parameter file can do, and the editing that those made of text share."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing

NUMBER = re.compile(r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[edq][-+]?\d+|[-+]\d+)?(?:_\w+)?", re.I | re.A)
_BOM = "\ufeff"


@dataclass(frozen=True)
class Value:
    """What a parameter gives an entry: its number, or with `factor` that times what the file has."""

    number: float
    factor: bool = False


@dataclass(frozen=True)
class Slot:
    """Where a value stands in a text. It is at `offset` among the `count` that one token like 3*0.5 gives."""

    start: int
    end: int
    text: str
    count: int = 1
    offset: int = 0

    @property
    def number(self) -> float | None:
        if not NUMBER.fullmatch(self.text):
            return None
        plain = re.sub(r"(?<=\d)_(?=\d{3})|_\w+$", "", self.text.lower())
        return int(plain) if plain.lstrip("+-").isdecimal() else float(re.sub(r"[dq]|(?<=[\d.])(?=[-+])", "e", plain))


@dataclass(frozen=True)
class Found:
    """Where an entry is set: in `slots`, and by new lines, each as a position and a text with {} for the value.

    `repeats` says that the slots are one entry given several times, and no array.
    """

    slots: Sequence[Slot] = ()
    additions: Sequence[tuple[int, str]] = ()
    overrides: bool = False
    repeats: bool = False


class Document(ABC):
    """An entry is named as in session.yaml, like `group/key(2)`."""

    def __init__(self, data: bytes, name: str) -> None:
        self.data, self.name = data, name

    @abstractmethod
    def numbers(self) -> dict[str, float]:
        """Every entry that holds a number."""

    @abstractmethod
    def held(self, entry: str, factor: bool = False) -> list[float] | None:
        """The numbers that setting the entry would replace, or None if the file does not have it."""

    @abstractmethod
    def patched(self, values: Mapping[str, Value]) -> bytes: ...

    @abstractmethod
    def changes(self, values: Mapping[str, Value]) -> list[str]:
        """What patching would do, for people to read."""

    def names(self) -> Iterable[str]:
        """Of all its entries, without groups or subscripts."""
        return map(stem, self.numbers())

    def can_add(self, entry: str) -> bool:
        return False

    def overrides(self, entry: str) -> bool:
        """Whether the entry is marked as winning over the same one in other files."""
        return False


def stem(entry: str) -> str:
    return re.split(r"[/%.]", re.sub(r"\([^)]*\)|\[[^]]*]|\s", "", entry))[-1]


def array_refusal(where: str, entry: str) -> InputError:
    return InputError(
        f'{where}: "{entry}" is an array of different values. Name one, like {entry}(1); or {entry}(:) to give them '
        "all one value; or say factor: true to multiply them all."
    )


class TextDocument(Document):
    """Bytes that are not UTF-8 pass through as they are."""

    def __init__(self, data: bytes, name: str) -> None:
        super().__init__(data, name)
        self.text = data.decode("utf-8", "surrogateescape")
        self.newline = "\r\n" if "\r\n" in self.text else "\n"

    @cached_property
    def scanned(self) -> str:
        """The text with nothing in it that is not to be read, and with everything in the same place."""
        return re.sub("[\udc80-\udcff]", "?", re.sub(f"^{_BOM}", " ", self.text))

    @abstractmethod
    def find(self, entry: str) -> Found | None: ...

    def addition(self, entry: str) -> Found | None:
        return None

    def written(self, number: float) -> str:
        return repr(number)

    def where(self, position: int) -> str:
        return f"{self.name} line {self.text.count(chr(10), 0, position) + 1}"

    def ambiguous(self, entry: str, options: Iterable[str]) -> InputError:
        return InputError(
            f'{self.name} has "{entry}" more than once: {listing(options)}. Name one under the parameter\'s namelist.'
        )

    def can_add(self, entry: str) -> bool:
        return self.addition(entry) is not None

    def overrides(self, entry: str) -> bool:
        return bool((found := self.find(entry)) and found.overrides)

    def held(self, entry: str, factor: bool = False) -> list[float] | None:
        if not (found := self.find(entry)):
            return None
        for slot in (slot for slot in found.slots if slot.number is None):
            raise InputError(f'{self.where(slot.start)}: "{entry}" holds {slot.text[:40]}, which is not a number.')
        numbers = [slot.number for slot in found.slots if slot.number is not None]
        if factor and found.additions:
            raise InputError(f'{self.name} does not show which value "{entry}" has, so no factor can multiply it.')
        if len(set(numbers)) > 1 and not (factor or found.repeats or ":" in entry.rpartition("(")[2]):
            raise array_refusal(self.where(found.slots[0].start), entry)
        return numbers

    def _edits(self, values: Mapping[str, Value]) -> list[tuple[int, int, str]]:
        tokens: dict[Slot, dict[int, str]] = defaultdict(dict)
        owners: dict[Slot, str] = {}
        edits = []
        for entry, value in values.items():
            found, old = self.find(entry) or self.addition(entry), self.held(entry, value.factor) or []
            assert found is not None
            for slot, before in zip(found.slots, old, strict=True):
                if owners.setdefault(slot, entry) != entry:
                    raise InputError(f'{self.where(slot.start)}: "{owners[slot]}" and "{entry}" are the same value.')
                new = self.written(value.number * before if value.factor else value.number)
                tokens[replace(slot, offset=0)][slot.offset] = new
            edits += [(at, at, line.replace("{}", self.written(value.number))) for at, line in found.additions]
        for token, own in tokens.items():
            each = (own.get(k, token.text) for k in range(token.count))
            runs = [(text, sum(1 for _ in same)) for text, same in groupby(each)]
            edits.append((token.start, token.end, ", ".join(f"{n}*{text}" if n > 1 else text for text, n in runs)))
        return sorted(edits, key=lambda edit: edit[:2])

    def patched(self, values: Mapping[str, Value]) -> bytes:
        parts, done = list[str](), 0
        for start, end, new in self._edits(values):
            parts, done = [*parts, self.text[done:start], new], end
        return "".join([*parts, self.text[done:]]).encode("utf-8", "surrogateescape")

    def changes(self, values: Mapping[str, Value]) -> list[str]:
        from difflib import SequenceMatcher

        before, after = (data.decode("utf-8-sig", "replace").splitlines() for data in (self.data, self.patched(values)))
        lines = []
        for kind, i, j, k, m in SequenceMatcher(None, before, after).get_opcodes():
            if kind != "equal":
                lines += [f"{self.name} line {i + 1}:", *(f"  - {line.strip()}" for line in before[i:j])]
                lines += [f"  + {line.strip()}" for line in after[k:m]]
        return lines


def blanked(text: str, pattern: str) -> str:
    """With blanks for whatever the pattern matches, unless its first group does. Line ends stay."""
    return re.sub(pattern, lambda match: match[0] if match[1] else re.sub(r"[^\n]", " ", match[0]), text, flags=re.M)
