"""Rose's rose-app.conf, from which the Unified Model, JULES and LFRic get their namelists."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, value_text
from climtune.sessions.inputs.formats.assignments import VALUE_TOKENS
from climtune.sessions.inputs.formats.contract import Found, Slot, blanked
from climtune.sessions.inputs.formats.namelist import Group, read_assignments
from climtune.sessions.inputs.formats.trees import Leaves, Tree, below

NAMELIST = "namelist:"
_SECTION = re.compile(r"\s*\[(?P<state>!{0,2})(?P<name>.*)]\s*")
_OPTION = re.compile(r"(?P<state>!{0,2})(?P<key>[^\s=]+)\s*=")
# Of a value like 100000*0.0, the rest cannot be named.
MOST_REPEATS = 10_000


@dataclass
class Option:
    """A key=value setting, whose value lies from `start` to `end` in the text."""

    ignored: bool
    start: int
    end: int


@dataclass
class Section:
    """A [section]. `start` is where its header stands, and `end` where its last line ends."""

    start: int = 0
    end: int = 0
    ignored: bool = False
    options: dict[str, Option] = field(default_factory=dict)


class Rose(Tree):
    """A Rose configuration file.

    A line that starts with a blank continues the value above. A ! or !! marks a section or a key as ignored.
    """

    MAY_BE_CUT = True

    @cached_property
    def code(self) -> str:
        """The text with blanks for its comments."""
        return blanked(self.scanned, r"()^[ \t]*#.*")

    @cached_property
    def sections(self) -> dict[str, Section]:
        section = Section()
        sections = {"": section}
        option = None
        for line in re.finditer(r"[^\n]*\S[^\n]*", self.code):
            # A byte-order mark has become a blank, which does not indent the line.
            start = line.start() + self.text.startswith("\ufeff", line.start())
            if option and self.code[start].isspace():
                option.end = line.end()
            elif header := _SECTION.fullmatch(line[0]):
                section = sections.setdefault(header["name"].strip(), Section())
                section.start = start
                section.ignored = bool(header["state"])
                option = None
            elif key := _OPTION.match(self.code, start, line.end()):
                option = Option(bool(key["state"]), key.end(), line.end())
                section.options[key["key"]] = option
            else:
                raise InputError(f"{self.where(start)}: Rose expects a [section] or key=value, not {line[0][:40]!r}.")
            section.end = self.line_end(line.end())
        return sections

    def _values(self, option: Option, in_namelist: bool) -> list[Slot]:
        """Return the slots of an option's values.

        Outside a namelist, a value is one text unless it is in quotes or a list of numbers.
        """
        raw = self.code[option.start : option.end]
        group = Group("")
        read_assignments("v=" + blanked(raw, r"()(?<=\n)[ \t]+="), 0, group, VALUE_TOKENS, len(raw) + 2)
        shift = option.start - 2
        slots = [replace(s, start=s.start + shift, end=s.end + shift) for s in group.assignments[0].values]
        if in_namelist or raw.lstrip()[:1] in ("'", '"') or (slots and all(s.number is not None for s in slots)):
            return slots
        start = option.start + len(raw.rstrip()) - len(raw.strip())
        return [Slot(start, start + len(raw.strip()), raw.strip())]

    def _leaves(self) -> Leaves:
        for name, section in self.sections.items():
            for key, option in section.options.items():
                slots = self._values(option, name.startswith(NAMELIST))
                is_array = sum(slot.count for slot in slots) > 1
                place = 1
                path = below(name, key)
                if part := re.fullmatch(r"(.*)\((\d*)(?::\d*)?\)", path):
                    path = part[1]
                    place = int(part[2] or 1)
                    is_array = True
                for slot in slots:
                    for k in range(min(slot.count, MOST_REPEATS) if slot.text else 0):
                        yield f"{path}({place + k})" if is_array else path, replace(slot, offset=k)
                    place += slot.count

    def _home(self, slot: Slot) -> tuple[str, Option]:
        """Return the name of the section in which a value stands, and its option."""
        options = ((name, option) for name, section in self.sections.items() for option in section.options.values())
        return next((name, option) for name, option in options if option.start <= slot.start <= option.end)

    @cached_property
    def _live(self) -> list[str]:
        """The paths that Rose does not ignore."""
        homes = {path: self._home(slots[-1]) for path, slots in self.leaves.items()}
        return [path for path, (name, option) in homes.items() if not (option.ignored or self.sections[name].ignored)]

    def numbers(self) -> dict[str, float]:
        live = set(self._live)
        return {path: number for path, number in super().numbers().items() if path in live}

    def words(self) -> dict[str, str]:
        live = set(self._live)
        return {path: word for path, word in super().words().items() if path in live}

    def find(self, entry: str) -> Found | None:
        """Return where an entry is set, or None.

        A section's name may leave out "namelist:". What is ignored is found only if nothing else is.
        """
        for among in (self._live, self.leaves):
            if paths := self.paths(entry, among) or self.paths(NAMELIST + entry.strip(), among):
                return Found([self.leaves[path][-1] for path in paths])
        return None

    def _section_for(self, entry: str) -> str:
        """Return the namelist section that a new entry names, or an empty text."""
        group, _, key = entry.strip().rpartition("/")
        name = NAMELIST + group.removeprefix(NAMELIST)
        return name if name in self.sections and re.fullmatch(r"[A-Za-z][\w%]*", key) else ""

    def addition(self, entry: str) -> Found | None:
        if not (name := self._section_for(entry)):
            return None
        key = entry.strip().rpartition("/")[2]
        return Found(additions=[self.new_lines(self.sections[name].end, f"{key}={{}}")])

    def spelt(self, choice: Value, slot: Slot | None) -> str:
        is_bare = slot and slot.text[0] not in "'\"" and not self._home(slot)[0].startswith(NAMELIST)
        return value_text(choice) if is_bare and isinstance(choice, str) else super().spelt(choice, slot)

    def _is_written(self, name: str) -> bool:
        """Return whether a namelist section is the source of some file.

        Without any sources, that is settled elsewhere.
        """
        sources = [
            (section, option)
            for title, section in self.sections.items()
            if title.startswith("file:") and (option := section.options.get("source"))
        ]
        if not any(NAMELIST in self.code[option.start : option.end] for _, option in sources):
            return True
        used = " ".join(self.code[o.start : o.end] for section, o in sources if not (section.ignored or o.ignored))
        return bool(re.search(re.escape(re.sub(r"[({].*", "", name)) + r"(?!\w)", used))

    def entry_warnings(self, entry: str) -> list[str]:
        found = self.find(entry)
        name, option = self._home(found.slots[0]) if found else (self._section_for(entry), None)
        section = self.sections[name]
        lost = f'so "{entry}" will not reach the model'
        if section.ignored:
            return [f"{self.where(section.start)}: Rose ignores the section [{name}], {lost}. Remove its !."]
        if option and option.ignored:
            return [f"{self.where(option.start)}: Rose ignores this line, {lost}. Remove its !."]
        if name.startswith(NAMELIST) and not self._is_written(name):
            return [f"{self.where(section.start)}: no [file:] section has {name} as a source, {lost}."]
        return []

    def companions(self) -> list[str]:
        """Name the optional configurations that the file itself turns on."""
        option = self.sections[""].options.get("opts")
        keys = re.findall(r"[^\s()=]+", self.code[option.start : option.end]) if option and not option.ignored else []
        kind = "suite" if "rose-suite" in self.name else "app"
        return [f"opt/rose-{kind}-{key}.conf" for key in keys]
