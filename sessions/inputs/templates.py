"""Fills in {{name}} placeholders."""

import re
import shlex
from collections.abc import Mapping

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import suggestion

PLACEHOLDER = re.compile(r"\{\{\s*([^{}\n]+?)\s*\}\}")


def names_used(text: str) -> set[str]:
    return set(PLACEHOLDER.findall(text))


def _for_shell(value: str, before: str) -> str:
    """Escape a value so that a shell takes it literally, within whatever quotes `before` leaves open."""
    unclosed = re.sub(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*"|(['"]).*""", lambda match: match[1] or "", before)[-1:]
    if unclosed == "'":
        return value.replace("'", "'\\''")
    return re.sub(r'([$`"\\])', r"\\\1", value) if unclosed == '"' else shlex.quote(value)


def render(text: str, values: Mapping[str, str], where: str, shell: bool = False) -> str:
    """Return the text with each {{name}} replaced by its value, escaped if it is for a `shell`.

    `where` names the text in the error for an unknown name.
    """

    def fill(match: re.Match[str]) -> str:
        name = match[1]
        if name not in values:
            line = f" line {text.count(chr(10), 0, match.start()) + 1}" if "\n" in text else ""
            raise InputError(f"{where}{line}: {match[0]} is not a parameter. {suggestion(name, values)}")
        before = text[text.rfind("\n", 0, match.start()) + 1 : match.start()]
        return _for_shell(values[name], before) if shell else values[name]

    return PLACEHOLDER.sub(fill, text)


def is_shell_script(name: str, text: str) -> bool:
    return name.endswith((".sh", ".bash", ".sbatch", ".slurm", ".pbs")) or bool(
        re.match(r"#!.*\b(ba|k|z|da)?sh\b", text)
    )
