"""What the terminal can show: 256 colours, glyphs without colour, or ASCII alone."""

import os
import sys
import unicodedata
from dataclasses import dataclass
from functools import cache

# Colours are numbers in the terminal's palette of 256. These are the nine levels of a signed scale.
DIVERGING = (25, 32, 74, 153, 255, 223, 209, 167, 124)
# The nine levels of a scale that starts at zero.
SEQUENTIAL = (236, 24, 30, 36, 72, 114, 150, 186, 229)
# The colours that a plot's series take in turn.
SERIES = (75, 215, 114, 176, 221, 80)
TONES = {"": "", "good": "color(114)", "bad": "color(210)", "warn": "color(221)", "dim": "color(245)"}
DIM = TONES["dim"]
KEY = "bold color(75)"
# Without colour, the glyph carries the sign: strokes below zero and crosses above.
DIVERGING_GLYPHS = "≡=-~ :+*#"
SEQUENTIAL_GLYPHS = " .:-=+*#@"

_TWINS = {
    "-": "─━▔−–—",
    "|": "↕│┃▌▍▎▏▕▐",
    "+": "┏┓┗┛┌┐└┘├┤┬┴┼╭╮╰╯",
    "#": "■█▉▊▋▀▄▇▓",
    "=": "═",
    "_": "▁▂▃▅▆",
    ".": "·░",
    ":": "▒",
    "*": "•",
    "@": "●◆",
    "o": "○◇",
    "x": "×",
    "~": "±…",
    ">": "→≥›▶",
    "<": "←≤‹",
    "^": "↑▲",
    "v": "↓▼",
    "%": "≡",
    "s": "σ",
    "d": "°Δ",
    '"': "“”",
    "'": "’",
    "u": "µ",
}
_ASCII = {character: twin for twin, characters in _TWINS.items() for character in characters}


@dataclass(frozen=True)
class Look:
    colour: bool = True
    unicode: bool = True

    @classmethod
    def of_terminal(cls) -> "Look":
        """Detect the look. NO_COLOR turns colour off. CLIMTUNE_ASCII, or a locale that is not UTF-8, means ASCII."""
        locale = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_CTYPE", "LANG"))), "UTF-8")
        utf8 = "utf" in locale.lower() and "utf" in (sys.stdout.encoding or "utf").lower()
        return cls(not os.environ.get("NO_COLOR"), utf8 and not os.environ.get("CLIMTUNE_ASCII"))

    @property
    def blocks(self) -> bool:
        """Whether images can be drawn in coloured half blocks."""
        return self.colour and self.unicode


@cache
def ascii_twin(character: str) -> str:
    """Return the ASCII that stands in for a character, as wide as the character itself."""
    from rich.cells import cell_len

    plain = _ASCII.get(character) or unicodedata.normalize("NFKD", character)[0]
    return (plain if plain.isascii() else "?") * cell_len(character)
