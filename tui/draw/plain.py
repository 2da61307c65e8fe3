"""Makes users' text safe for a terminal, and words the results that both the app and the commands show."""

import re
from collections.abc import Mapping
from typing import Any

_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[a-zA-Z]")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """Return the text with each control character as "?". Newlines are kept, and colour codes are dropped."""
    return _CONTROL.sub("?", _ESCAPE.sub("", text)).expandtabs(4)


def change_lines(checked: Mapping[str, Any]) -> list[str]:
    heading = "With each parameter at an end of its range, the files would change like this:"
    return [heading, *checked["changes"]] if checked["changes"] else []


def undone_line(result: Mapping[str, Any]) -> str:
    if name := result.get("retune"):
        return f"The runs of {name} are the model's own again."
    return f"Step {result['step']} is open again."


def retuned_line(result: Mapping[str, Any]) -> str:
    return f"The runs so far are now those of {result['configuration']}. Design runs of the new model."


def adopted_line(result: Mapping[str, Any]) -> str:
    if result["adopted"] is None:
        return "No run is adopted, so export writes the answer."
    return f"Run {result['adopted']} is adopted, and export writes its values."


def wrote_line(result: Mapping[str, Any]) -> str:
    line = f"Wrote {result['file']}"
    if "adopted" in result:
        line += f", with the values of the adopted run {result['adopted']}, and {result['record']}"
    return " ".join([f"{line}.", *result.get("warnings", ())])
