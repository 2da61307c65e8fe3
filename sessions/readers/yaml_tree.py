"""YAML as a tree that remembers where everything stood, and leaves every scalar as the text that was typed.

YAML's own typing would turn `6_14` and `4:00:00` into integers and `no` into False.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# No-break spaces become plain ones. Each is one character, so positions in the text do not move.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u2007": " ", "\u202f": " "})


@dataclass(slots=True)
class Node:
    """A YAML value, and its place in the text.

    `start` and `end` are positions in the text. `flow` marks a collection in brackets. `shared` marks an alias, an
    anchor or a merged entry. `size` counts the values within, with aliases expanded. `keys` has a mapping's key nodes.
    """

    value: "str | list[Node] | dict[str, Node] | None"
    start: int
    end: int
    line: int
    flow: bool = False
    shared: bool = False
    size: int = 1
    keys: "dict[str, Node]" = field(default_factory=dict)

    def data(self) -> Any:
        """Return the value as plain dicts, lists, strings and None."""
        if isinstance(self.value, dict):
            return {key: node.data() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.data() for node in self.value]
        return self.value

    def key_like(self, key: str) -> str | None:
        """Return the key as this mapping spells it, whatever its letter case, or None if it is absent."""
        if not isinstance(self.value, dict):
            return None
        return key if key in self.value else next((k for k in self.value if k.lower() == key.lower()), None)

    def line_of(self, path: Sequence[str | int]) -> int:
        """Return the line of the deepest part of the path that exists, or 0 if no part does."""
        if path and isinstance(self.value, dict) and (key := self.key_like(str(path[0]))) is not None:
            child = self.value[key]
            return (child.line_of(path[1:]) if path[1:] else 0) or self.keys.get(key, child).line
        if path and isinstance(self.value, list) and isinstance(path[0], int):
            return self.value[path[0]].line_of(path[1:]) or self.value[path[0]].line
        return 0


class _Builder:
    """Builds a tree of nodes from the parser's events, within the limits on depth and size."""

    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events = events
        self.name = name
        self.anchors: dict[str, Node] = {}

    def refuse(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name} line {line}: {problem}")

    def node(self, event: Any, depth: int) -> Node:
        node = Node(None, event.start_mark.index, event.end_mark.index, event.start_mark.line + 1)
        if depth > limits.YAML_DEPTH:
            raise self.refuse(node.line, f"is nested more than {limits.YAML_DEPTH} deep, which is the limit.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(node.line, f'"*{event.anchor}" names no anchor. Quote text that starts with *.')
            source = self.anchors[event.anchor]
            node.value = source.value
            node.size = source.size
            node.shared = True
            return node
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            node.value = None if empty else event.value
        else:
            self.fill(node, event, depth)
        if event.anchor:
            self.anchors[event.anchor] = node
            node.shared = True
        return node

    def fill(self, node: Node, opening: Any, depth: int) -> None:
        """Read a collection's children into `node`, up to the event that closes it."""
        children = []
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            children.append(self.node(event, depth + 1))
            node.size += children[-1].size
            if node.size > limits.YAML_NODES:
                raise self.refuse(node.line, f"holds more than {limits.YAML_NODES:,} values, counting aliases.")
        node.flow = bool(opening.flow_style)
        closing: Any = event
        node.end = closing.end_mark.index if node.flow else children[-1].end
        node.value = children if isinstance(opening, yaml.SequenceStartEvent) else self.entries(node, children)

    def entries(self, node: Node, children: list[Node]) -> dict[str, Node]:
        """Pair a mapping's children into keys and values, and apply its merge keys (<<)."""
        entries: dict[str, Node] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self.refuse(key.line, "a name is missing. Put text that starts with { or [ in quotes.")
            if key.value in node.keys:
                first = node.keys[key.value].line
                hint = "Is that a decimal comma?" if value.value is None else "Remove one."
                raise self.refuse(key.line, f'"{key.value}" is given twice (first on line {first}). {hint}')
            if key.value != "<<":
                entries[key.value] = value
                node.keys[key.value] = key
                continue
            for source in value.value if isinstance(value.value, list) else [value]:
                if not isinstance(source.value, dict):
                    raise self.refuse(key.line, '"<<" must be given a block of settings to merge.')
                entries = source.value | entries
        return entries


def parse_yaml(text: str, name: str) -> Node:
    """Parse one YAML document into a tree. `name` is what errors call the text."""
    events = yaml.parse(text.translate(_LOOKALIKES), Loader=_LOADER)
    builder = _Builder(events, name)
    try:
        roots = [builder.node(event, 0) for event in events if isinstance(event, yaml.NodeEvent)]
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, name) from None
    except yaml.YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise builder.refuse(line, "has a control character. Delete it.") from None
    roots = [root for root in roots if root.value is not None]
    if len(roots) > 1:
        raise builder.refuse(roots[1].line, 'a second document starts here. Remove the "---" above it.')
    return roots[0] if roots else Node(None, len(text), len(text), 1)


def _syntax_error(error: yaml.MarkedYAMLError, text: str, name: str) -> InputError:
    unclosed = error.context_mark and re.search("flow|quoted|simple key", error.context or "")
    mark = error.context_mark if unclosed else error.problem_mark
    lines = text.split("\n")
    index = min(mark.line if mark else 0, len(lines) - 1)
    cure = "Check the indentation, brackets and quotes, and that a blank follows each colon."
    if "nesting" in (error.problem or ""):
        cure = f"The limit is {limits.YAML_DEPTH} levels."
    elif re.match(r" *\t", lines[index]):
        cure = "Indent with blanks, not tabs."
    return InputError(f"{name} line {index + 1}: this is not valid YAML ({error.problem}). {cure}")
