"""Changes one value in YAML text and leaves every other character as it was."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import exact
from climtune.sessions.readers.yaml_tree import Node, parse_yaml

# Texts that need no quotes in YAML: simple words and numbers.
_PLAIN = re.compile(r"[A-Za-z_][\w./-]*( [\w./-]+)*|[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
# Quoted for the sake of other programs that read the file.
_KEYWORDS = {"null", "yes", "no", "on", "off", "y", "n"}


def flow(value: Any) -> str:
    """Return the value as YAML on one line, in flow style."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(str(key))}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(flow(item) for item in value) + "]"
    if isinstance(value, str):
        plain = _PLAIN.fullmatch(value) and value.lower() not in _KEYWORDS
        return value if plain else re.sub("[\x7f-\xa0\u2028\u2029]", _escape, json.dumps(value, ensure_ascii=False))
    return json.dumps(value) if value is None or isinstance(value, bool) else exact(value)


def _escape(match: re.Match[str]) -> str:
    return f"\\u{ord(match[0]):04x}"


def _changed(data: Any, path: Sequence[str], value: Any) -> Any:
    """Return a copy of the data with the value at `path` set, or removed if `value` is None."""
    if not path:
        return value
    result = dict(data) if isinstance(data, dict) else {}
    result[path[0]] = _changed(result.get(path[0]), path[1:], value)
    if result[path[0]] is None:
        del result[path[0]]
    return result


def _end_of_line(text: str, position: int) -> int:
    end = text.find("\n", position - 1 if text[position - 1 : position] == "\n" else position)
    return len(text) if end < 0 else end


def _replace(text: str, node: Node, value: Any) -> str:
    """Return the text with a node's value replaced."""
    old = text[node.start : node.end]
    gap = " " if text[node.start - 1 : node.start] == ":" else ""
    if isinstance(node.value, list) and not node.flow and not node.shared:
        gap = "  "
    newline = "\n" if old.endswith("\n") else ""
    return text[: node.start] + gap + flow(value) + newline + text[node.end :]


def _insert(text: str, block: Node, key: str, value: Any) -> str:
    """Return the text with an entry added at the end of a mapping."""
    assert isinstance(block.value, dict)
    entry = f"{flow(key)}: {flow(value)}"
    if block.flow:
        last = max((block.value[name].end for name in block.keys), default=None)
        position = block.end - 1 if last is None else last
        return text[:position] + ("" if last is None else ", ") + entry + text[position:]
    first = next(iter(block.keys.values()), block).start
    indent = " " * (first - text.rfind("\n", 0, first) - 1)
    position = _end_of_line(text, block.end)
    return f"{text[:position]}\n{indent}{entry}{text[position:]}"


def _remove(text: str, block: Node, key: str) -> str:
    """Return the text without one entry of a mapping."""
    assert isinstance(block.value, dict)
    start = block.keys[key].start
    end = block.value[key].end
    if not block.flow:
        return text[: text.rfind("\n", 0, start) + 1] + text[_end_of_line(text, end) + 1 :]
    before = text[:start]
    after = text[end:]
    if following := re.match(r"\s*,\s*", after):
        return before + after[following.end() :]
    return re.sub(r",\s*$", "", before) + after


def _patch(text: str, node: Node, path: Sequence[str], value: Any) -> str:
    """Return the text with the value at `path` below `node` replaced, inserted or removed."""
    alias = node.shared and text[node.start] == "*"
    if not path or alias or not isinstance(node.value, dict):
        return _replace(text, node, _changed(node.data(), path, value))
    key = path[0]
    rest = path[1:]
    if key not in node.keys:
        merged = node.value[key].data() if key in node.value else None
        return _insert(text, node, key, _changed(merged, rest, value))
    return _remove(text, node, key) if value is None and not rest else _patch(text, node.value[key], rest, value)


def _start_section(text: str, root: Node, path: Sequence[str], value: Any) -> str | None:
    """Return the text with a new or empty top-level block filled in, or None if this is no such edit.

    The block gets a line for each entry, so that later entries do too.
    """
    entries = _changed(None, path[1:], value)
    if root.flow or not isinstance(root.value, dict) or not root.keys or not isinstance(entries, dict) or not entries:
        return None
    first = next(iter(root.keys.values())).start
    node = root.value.get(path[0])
    indent = " " * (first - text.rfind("\n", 0, first) - 1)
    lines = "".join(f"\n{indent}  {flow(str(key))}: {flow(item)}" for key, item in entries.items())
    if node is None:
        end = _end_of_line(text, root.end)
        return f"{text[:end]}\n{indent}{flow(path[0])}:{lines}{text[end:]}"
    if node.shared or node.data() not in (None, {}) or path[0] not in root.keys:
        return None
    end = _end_of_line(text, node.end)
    return text[: node.start].rstrip(" ") + text[node.end : end] + lines + text[end:]


def _without_empties(data: Any) -> Any:
    """Return the data without entries that are None or empty mappings, at any depth."""
    if not isinstance(data, dict):
        return data
    return {key: kept for key, item in data.items() if (kept := _without_empties(item)) not in (None, {})}


def set_value(text: str, root: Node, path: Sequence[str], value: Any, name: str) -> tuple[str, Node]:
    """Set one value, and return the new text and its tree. None removes the setting.

    The path must be spelt as in the file. The edit is refused if it would change any other setting.
    """
    as_read = parse_yaml(flow(value), name).data()
    expected = _without_empties(_changed(root.data(), path, as_read))
    if expected == _without_empties(root.data()):
        return text, root
    patched = _start_section(text, root, path, value) or _patch(text, root, path, value)
    tree = parse_yaml(patched, name)
    if _without_empties(tree.data()) != expected:
        raise InputError(
            f"{name} line {root.line_of(path)}: this value is shared with other settings through a YAML "
            "anchor. Change it in the file."
        )
    return patched, tree


def typed_value(text: str) -> Any:
    """Return the setting that a user means by this text: a list or block if it is in brackets, and None if empty."""
    text = text.strip()
    # A command may well start with a placeholder, like {{python}}.
    is_yaml = text.startswith(("[", "{", '"')) and not text.startswith("{{")
    return parse_yaml(text, "the value").data() if is_yaml else text or None
