"""Users' text made safe for a terminal, where a control character is a command."""

import re
from collections.abc import Mapping
from typing import Any

_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[a-zA-Z]")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """Newlines are kept. Colour codes, as a model's log may hold, are dropped."""
    return _CONTROL.sub("?", _ESCAPE.sub("", text)).expandtabs(4)


def change_lines(checked: Mapping[str, Any]) -> list[str]:
    heading = "With each parameter at an end of its range, the files would change like this:"
    return [heading, *checked["changes"]] if checked["changes"] else []
