"""Figures as plain data. The terminal and the report both draw from these.

Nothing here needs numpy, so that the app can show its last results before any has been loaded.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from typing import Any, Literal

Numbers = Sequence[float]
Grid = Sequence[Numbers]
# Keys from the top of session.yaml down to one setting.
SettingPath = Sequence[str]
Tone = Literal["", "good", "bad", "warn", "dim"]


@dataclass(frozen=True)
class Series:
    """`mark` is for a few points that must stand out; `cloud` and `guide` are for the background."""

    label: str
    x: Numbers
    y: Numbers
    style: Literal["dots", "line", "mark", "cloud", "guide"] = "dots"


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    whole_x: bool = False


@dataclass(frozen=True)
class Bars:
    """Horizontal bars: for each label, one from every group."""

    title: str
    units: str
    labels: Sequence[str]
    groups: Mapping[str, Numbers]
    errors: Mapping[str, Numbers] = field(default_factory=dict)
    limit: float | None = None


@dataclass(frozen=True)
class Card:
    """What to say of one tile. `bars` go with the labels of its `Cards`."""

    name: str
    place: str
    facts: Sequence[str]
    bars: Numbers = ()
    weight: float = 1.0


@dataclass(frozen=True)
class Cards:
    """The tiles that have data, by their position row by row from the north-west. `weights` is where +/- writes."""

    size: Numbers
    tiles: Sequence[Card | None]
    labels: Sequence[str] = ()
    weights: SettingPath = ()
    home: int = 0


@dataclass(frozen=True)
class Map:
    """Cells of `size` (height, width) degrees from 90N and 0E. NaN is no data; with a `legend`, values index it.

    With `levels`, it is a section: those name its rows, and its columns run from the north pole to the south.
    """

    title: str
    units: str
    values: Grid
    size: Numbers
    limit: float
    cards: Cards | None = None
    legend: Sequence[str] = ()
    levels: Sequence[str] = ()


@dataclass(frozen=True)
class Matrix:
    title: str
    units: str
    rows: Sequence[str]
    columns: Sequence[str]
    values: Grid
    limit: float


@dataclass(frozen=True)
class Pairs:
    """For each pair i < j of parameters, two square images under "i j", whose rows run up j and columns along i.

    The upper images are shares of `upper_limit`. `default` is in the unit cube.
    """

    title: str
    names: Sequence[str]
    ranges: Sequence[Sequence[str]]
    default: Numbers
    upper_label: str
    upper: Mapping[str, Grid]
    upper_limit: float
    lower_label: str
    lower: Mapping[str, Grid]
    lower_limit: float


@dataclass(frozen=True)
class Column:
    """A column with a `setting` is editable: the setting lies at its row's path plus this key."""

    title: str
    setting: str | None = None
    choices: Sequence[str] = ()


@dataclass(frozen=True)
class Row:
    """`key` names the run that the row stands for. `note` is shown while the cursor is on the row."""

    cells: Sequence[str]
    tone: Tone = ""
    path: SettingPath = ()
    choices: Sequence[str] = ()
    note: str = ""
    key: str = ""


@dataclass(frozen=True)
class Table:
    """`section` is the block of session.yaml to which rows can be added."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    section: str = ""

    @classmethod
    def of(cls, title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> "Table":
        return cls(title, [Column(name) for name in columns], [Row(cells) for cells in rows])


Figure = Plot | Bars | Map | Matrix | Pairs | Table


@dataclass(frozen=True)
class Page:
    figures: Sequence[Figure] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class View:
    """One thing to look at in a pane, drawn only when asked for, for one of its subjects if it has any.

    `help` says what it means, and then on a new line anything that holds only in the app.
    """

    pane: str
    name: str
    help: str
    draw: Callable[[str], Page]
    subjects: Sequence[str] = ()


def level_line(label: str, x: Numbers, y: float) -> Series:
    return Series(label, [min(x), max(x)], [y, y], "guide")


_KINDS = {
    kind.__name__: kind for kind in (Series, Plot, Bars, Card, Cards, Map, Matrix, Pairs, Column, Row, Table, Page)
}


def encode(value: Any) -> Any:
    """The `default` for `json.dumps`."""
    if is_dataclass(value):
        return {"§": type(value).__name__, **vars(value)}
    return value.tolist()


def decode(data: dict[str, Any]) -> Any:
    """The `object_hook` for `json.loads`."""
    kind = data.get("§")
    if not isinstance(kind, str) or kind not in _KINDS:
        return data
    del data["§"]
    return _KINDS[kind](**data)
