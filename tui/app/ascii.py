"""Turns everything on screen into ASCII, for terminals that have nothing else."""

from rich.segment import Segment
from textual.color import Color
from textual.filter import LineFilter

from climtune.tui.draw.look import ascii_twin


class AsciiFilter(LineFilter):
    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return [
            segment if segment.text.isascii() else Segment("".join(map(ascii_twin, segment.text)), segment.style)
            for segment in segments
        ]
