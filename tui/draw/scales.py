"""Values to colours or glyphs, and the key that explains them."""

import math
from dataclasses import dataclass

from climtune.engine.base.words import number
from climtune.tui.draw.lines import Line, Span
from climtune.tui.draw.look import DIVERGING, DIVERGING_GLYPHS, SEQUENTIAL, SEQUENTIAL_GLYPHS, Look

# The colour of a missing value, a grey.
NO_DATA = 240


@dataclass(frozen=True)
class Scale:
    """A colour scale of nine levels, to `limit` either side of `centre` if signed, and otherwise from 0."""

    limit: float
    signed: bool = True
    centre: float = 0.0

    def level(self, value: float) -> int | None:
        if value is None or math.isnan(value):
            return None
        share = max(min((value - self.centre) / (self.limit or 1.0), 1.0), -1.0)
        return round(4 + 4 * share) if self.signed else round(8 * max(share, 0.0))

    def colour(self, level: int | None) -> int:
        return NO_DATA if level is None else (DIVERGING if self.signed else SEQUENTIAL)[level]

    def glyph(self, level: int | None) -> str:
        return "/" if level is None else (DIVERGING_GLYPHS if self.signed else SEQUENTIAL_GLYPHS)[level]

    def fill(self, level: int | None) -> str:
        """Return the style for a level: its colour as the background, with text that can be read on it."""
        dark = level is None or (abs(level - 4) >= 3 if self.signed else level < 4)
        return f"color({255 if dark else 16}) on color({self.colour(level)})"

    def cell(self, level: int | None, look: Look) -> Span:
        return (" ", self.fill(level)) if look.colour else (self.glyph(level), "")

    def key(self, units: str, look: Look) -> Line:
        if self.centre:
            # Enough digits to give the width of the scale to two.
            digits = 3 + max(math.ceil(math.log10(abs(self.centre) / (self.limit or 1.0))) - 1, 0)
            low, high = (number(self.centre + side * self.limit, digits) for side in (-1, 1))
        elif self.signed:
            low = number(-self.limit, 3)
            high = f"+{number(self.limit, 3)}"
        else:
            low = "0"
            high = number(self.limit, 3)
        return [(f"{low} ", ""), *(self.cell(level, look) for level in range(9)), (f" {high} {units}", "")]
