"""What every kind of parameter file can do, and the editing that those made of text share."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import LOGICALS, Value, find_choice, value_text
from climtune.engine.base.words import listing

# A number as any of the formats may write it, with Fortran's exponents and kinds, like 1.5d-3 or 2.0_r8.
NUMBER = re.compile(r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[edq][-+]?\d+|[-+]\d+)?(?:_\w+)?", re.I | re.A)
# A text that needs no quotes where the file has none.
BARE = re.compile(r"[\w.+-]+")
_BOM = "\ufeff"
# Some models read only the start of each line, but none less than a punched card's width.
SAFE_COLUMNS = 80
# A line is "much longer" than the others if it exceeds the longest of them by this factor.
MUCH_LONGER = 1.5
USE_A_TEMPLATE = "List the file under templates, with {{name}} where each value goes."


@dataclass(frozen=True)
class Change:
    """What a parameter gives an entry: its value, or with `factor` that times what the file has.

    A switch also brings all its `choices`.
    """

    value: Value
    factor: bool = False
    choices: Sequence[Value] = ()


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

    @property
    def meaning(self) -> float | str:
        """The value in a form that can be compared: a number, or a text in lower case without its quotes."""
        return self.text.strip("'\"").lower() if self.number is None else self.number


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
    """A file of model parameters, in which entries can be read and set.

    An entry is named as in session.yaml, like `group/key(2)`.
    """

    # Whether an entry that the file omits is added only if a + asks for that.
    NEEDS_PLUS = False

    def __init__(self, data: bytes, name: str) -> None:
        self.data = data
        self.name = name

    @abstractmethod
    def numbers(self) -> dict[str, float]:
        """Return every entry that holds a number."""

    def words(self) -> dict[str, str]:
        """Return every entry that holds a text or a logical, without its quotes."""
        return {}

    @abstractmethod
    def held(self, entry: str, factor: bool = False) -> list[float] | None:
        """Return the numbers that setting the entry would replace, or None if the file does not have it."""

    def texts(self, entry: str) -> list[str] | None:
        """Return the values that setting a switch would replace, as the file spells them, or None if it is absent."""
        held = self.held(entry)
        return None if held is None else [repr(number) for number in held]

    @abstractmethod
    def patched(self, values: Mapping[str, Change]) -> bytes:
        """Return the file's content with these changes, which are given by entry."""

    @abstractmethod
    def changes(self, values: Mapping[str, Change]) -> list[str]:
        """Return lines that show a reader what `patched` would change."""

    def names(self) -> Iterable[str]:
        """Return the names of all entries, without groups or subscripts."""
        return map(stem, self.numbers())

    def can_add(self, entry: str) -> bool:
        return False

    def overrides(self, entry: str) -> bool:
        """Return whether the entry is marked as winning over the same one in other files."""
        return False

    def why_unreadable(self, entry: str = "") -> str:
        """Say why the file's kind is unknown, if it is. With an entry, say so only if the file mentions that."""
        return ""

    def is_real(self, entry: str) -> bool:
        """Return whether the file declares that the entry takes fractions, however its value is spelt."""
        return False

    def entry_warnings(self, entry: str) -> list[str]:
        """Return the reasons why the model might not get the value that the entry is given."""
        return []

    def long_lines(self, values: Mapping[str, Change]) -> list[str]:
        """Warn of lines that patching makes so long that the model may cut them."""
        return []

    def companions(self) -> list[str]:
        """Name the files that the model reads with this one and whose values may win, relative to its folder."""
        return []


def _logical_like(value: bool, example: str) -> str:
    """Spell a logical as the example is spelt: with the same words, the same letter case and the same dots."""
    if NUMBER.fullmatch(example):
        return f"{value:d}" + (".0" if "." in example else "")
    word = example.strip(".")
    true, false = next((pair for pair in LOGICALS.items() if word.lower() in pair), ("true", "false"))
    new = true if value else false
    if word.isupper():
        new = new.upper()
    elif word.istitle():
        new = new.title()
    return example.replace(word, new)


def stem(entry: str) -> str:
    """Return the last name in an entry's path, without subscripts: z for group/cfg(2)%z(1)."""
    return re.split(r"[/%.]", re.sub(r"\([^)]*\)|\[[^]]*]|\s", "", entry))[-1]


def whole_number_refusal(where: str, kind: str, number: float) -> InputError:
    return InputError(f"{where}: this value is declared {kind}, and cannot hold {number:.6g}. Say integer: true.")


def array_refusal(where: str, entry: str) -> InputError:
    return InputError(
        f'{where}: "{entry}" is an array of different values. Name one, like {entry}(1); or {entry}(:) to give them '
        "all one value; or say factor: true to multiply them all."
    )


class TextDocument(Document):
    """A parameter file of text, which is edited by replacing the characters of each value.

    Bytes that are not UTF-8 pass through as they are. `TRUE` and `QUOTE` are how a new line spells a switch.
    """

    TRUE = ".true."
    QUOTE = "'"
    # Whether models read this kind of file with code of their own, which may keep only the start of each line.
    MAY_BE_CUT = True

    def __init__(self, data: bytes, name: str) -> None:
        super().__init__(data, name)
        self.text = data.decode("utf-8", "surrogateescape")
        self.newline = "\r\n" if "\r\n" in self.text else "\n"

    @cached_property
    def scanned(self) -> str:
        """The text to parse: of the same length, with a blank for a byte-order mark and ? for each undecodable byte."""
        return re.sub("[\udc80-\udcff]", "?", re.sub(f"^{_BOM}", " ", self.text))

    @abstractmethod
    def find(self, entry: str) -> Found | None:
        """Return where an entry is set, or None if the file does not have it."""

    def addition(self, entry: str) -> Found | None:
        """Return where an entry that the file omits would be added, or None if it cannot be."""
        return None

    def written(self, number: float, slot: Slot | None) -> str:
        """Return a number as it is to stand in a slot, or on a new line."""
        return repr(number)

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        """Return a switch's choice as it is to stand in a slot, or on a new line.

        A logical keeps the spelling of the one that it replaces, and a text keeps its quotes.
        """
        old = slot.text if slot else ""
        quote = old[0] if old[:1] in ("'", '"') else ""
        if isinstance(choice, bool):
            return quote + _logical_like(choice, old.strip("'\"") or self.TRUE) + quote
        text = value_text(choice)
        if quote or (isinstance(choice, str) and not (slot and BARE.fullmatch(text)) and not NUMBER.fullmatch(text)):
            return self.quoted(text, quote or self.QUOTE)
        return text

    def quoted(self, text: str, quote: str) -> str:
        return quote + text.replace(quote, 2 * quote) + quote if quote else text

    def texts(self, entry: str) -> list[str] | None:
        if not (found := self.find(entry)):
            return None
        texts = [slot.text for slot in found.slots]
        if len(set(texts)) > 1 and not (found.repeats or ":" in entry.rpartition("(")[2]):
            raise array_refusal(self.where(found.slots[0].start), entry)
        return texts

    def _new_texts(self, entry: str, change: Change, slots: Sequence[Slot]) -> tuple[list[str], str]:
        """Return what is to stand in each of an entry's slots, and on any line that is added."""
        if not change.choices:
            number = float(change.value) if isinstance(change.value, str) else change.value
            old = self.held(entry, change.factor) or []
            new = [number * old_value if change.factor else number for old_value in old]
            return [self.written(*pair) for pair in zip(new, slots, strict=True)], self.written(number, None)
        self.texts(entry)
        for slot in slots:
            if isinstance(change.value, bool) and find_choice(slot.text, change.choices) is None:
                raise InputError(f'{self.where(slot.start)}: "{entry}" holds {slot.text[:40]}, which is no logical.')
        return [self.spelt(change.value, slot) for slot in slots], self.spelt(change.value, None)

    def line_number(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1

    def line_end(self, position: int) -> int:
        """Return where the next line starts, or where the text ends."""
        return self.text.find("\n", position) + 1 or len(self.text)

    def new_lines(self, position: int, *lines: str) -> tuple[int, str]:
        """Return the addition of whole lines at the start of a line, or at the end of the text."""
        before = self.text[:position].removeprefix(_BOM)
        opening = self.newline if before and not before.endswith("\n") else ""
        return position, opening + "".join(line + self.newline for line in lines)

    def where(self, position: int) -> str:
        return f"{self.name} line {self.line_number(position)}"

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

    def _edits(self, values: Mapping[str, Change]) -> list[tuple[int, int, str]]:
        """Return the replacements that make these changes, in order, each as (start, end, new text).

        A repeated value like 3*0.5 is split where its elements come to differ.
        """
        tokens: dict[Slot, dict[int, str]] = defaultdict(dict)
        owners: dict[Slot, str] = {}
        edits = []
        for entry, value in values.items():
            found = self.find(entry) or self.addition(entry)
            assert found is not None
            replacing, added = self._new_texts(entry, value, found.slots)
            for slot, new in zip(found.slots, replacing, strict=True):
                if owners.setdefault(slot, entry) != entry:
                    raise InputError(f'{self.where(slot.start)}: "{owners[slot]}" and "{entry}" are the same value.')
                tokens[replace(slot, offset=0)][slot.offset] = new
            edits += [(at, at, line.replace("{}", added)) for at, line in found.additions]
        for token, new_by_offset in tokens.items():
            elements = (new_by_offset.get(k, token.text) for k in range(token.count))
            runs = [(text, sum(1 for _ in same)) for text, same in groupby(elements)]
            edits.append((token.start, token.end, ", ".join(f"{n}*{text}" if n > 1 else text for text, n in runs)))
        return sorted(edits, key=lambda edit: edit[:2])

    def patched(self, values: Mapping[str, Change]) -> bytes:
        parts: list[str] = []
        done = 0
        for start, end, new in self._edits(values):
            parts += [self.text[done:start], new]
            done = end
        return "".join([*parts, self.text[done:]]).encode("utf-8", "surrogateescape")

    def long_lines(self, values: Mapping[str, Change]) -> list[str]:
        if not self.MAY_BE_CUT:
            return []
        longest = max(map(len, self.text.splitlines()), default=0)
        after = self.patched(values).decode("utf-8", "surrogateescape").splitlines()
        return [
            f"{self.name} line {number} can become {len(line)} characters long, and the file's longest has {longest}. "
            "Some models read only the start of a line. If yours does, spread these values over several lines."
            for number, line in enumerate(after, 1)
            if len(line) > max(SAFE_COLUMNS, MUCH_LONGER * longest)
        ]

    def changes(self, values: Mapping[str, Change]) -> list[str]:
        from difflib import SequenceMatcher

        before, after = (data.decode("utf-8-sig", "replace").splitlines() for data in (self.data, self.patched(values)))
        lines = []
        for kind, i, j, k, m in SequenceMatcher(None, before, after).get_opcodes():
            if kind != "equal":
                lines += [f"{self.name} line {i + 1}:", *(f"  - {line.strip()}" for line in before[i:j])]
                lines += [f"  + {line.strip()}" for line in after[k:m]]
        return lines


def blanked(text: str, pattern: str) -> str:
    """Return the text with blanks for whatever the pattern matches, unless its first group does. Line ends stay."""
    return re.sub(pattern, lambda match: match[0] if match[1] else re.sub(r"[^\n]", " ", match[0]), text, flags=re.M)
