"""The points of a series, which are to it what tiles are to a map."""

from dataclasses import dataclass

from climtune.engine.fields.regions import Levels


@dataclass(frozen=True)
class Timeline(Levels):
    """The layout of a series, with a row for each interval of time, and a column for each level if there are any.

    `names` are the intervals' dates, and `years` their middles as decimal years. A seasonal cycle is `cyclic`: its
    names are months, and its year is nominal.
    """

    names: tuple[str, ...]
    years: tuple[float, ...]
    cyclic: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.names), max(len(self.levels), 1)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def name(self, index: int) -> str:
        row, column = divmod(index, self.shape[1])
        return f"{self.names[row]} {self.level_names[column]}" if self.levels else self.names[row]

    def place(self, index: int) -> str:
        """Return "", since a point's name already says where it lies."""
        return ""
