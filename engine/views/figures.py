"""Figures as plain data. The terminal and the report both draw from these.

Nothing here needs numpy, so that the app can show its last results before any has been loaded.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from typing import Any, Literal, get_args

from climtune.engine.notes import concern_of

Numbers = Sequence[float]
Grid = Sequence[Numbers]
# Keys from the top of session.yaml down to one setting.
SettingPath = Sequence[str]
Tone = Literal["", "good", "bad", "warn", "dim"]
VERSUS = " vs "
# Where a user has moved each slider of a view to. It follows the view's subject, after this mark.
Steering = Mapping[str, float]
STEERED = "\n"
# A terminal of so many columns has room for two maps side by side.
WIDE = 130


@dataclass(frozen=True)
class Series:
    """`mark` is for a few points that must stand out; `cloud` and `guide` are for the background.

    A line with a `spread` is shaded so far above and below each point, and a `band` is that shading alone. `observed`
    is a line in the colour of the text. Lines break at NaN. Any `names` are written beside the points, one for each.
    """

    label: str
    x: Numbers
    y: Numbers
    style: Literal["dots", "line", "mark", "cloud", "guide", "band", "observed"] = "dots"
    spread: Numbers = ()
    names: Sequence[str] = ()

    @property
    def edges(self) -> tuple[list[float], list[float]]:
        """The lower and the upper edge of its shading."""
        pairs = list(zip(self.y, self.spread, strict=False))
        return [y - spread for y, spread in pairs], [y + spread for y, spread in pairs]


@dataclass(frozen=True)
class Plot:
    """A plot against time has the `dates` of its intervals, their x in `times`, and perhaps one row of `cards`.

    With `downward`, y grows towards the bottom, as depth and pressure do. The axis of y takes in all of `y_span`,
    so that plots can share a scale. With `y_names`, it has those in place of the numbers 0, 1, 2 and so on.
    """

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    whole_x: bool = False
    downward: bool = False
    y_span: Numbers = ()
    dates: Sequence[str] = ()
    times: Numbers = ()
    cards: "Cards | None" = None
    y_names: Sequence[str] = ()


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
    """The points that have data, row by row from the top left. `weights` is where +/- writes.

    `noun` is what the user calls one of them.
    """

    size: Numbers
    tiles: Sequence[Card | None]
    labels: Sequence[str] = ()
    weights: SettingPath = ()
    home: int = 0
    noun: str = "tile"


@dataclass(frozen=True)
class Map:
    """Cells of `size` (height, width) degrees from 90N and 0E. NaN is no data; with a `legend`, values index it.

    With `levels`, it is a section: those name its rows, and its columns are its `dates`, or else run from the north
    pole to the south. With `stations`, each value is drawn at its own latitude and longitude, given row by row.
    The colours reach `limit` either side of `centre`.
    """

    title: str
    units: str
    values: Grid
    size: Numbers
    limit: float
    cards: Cards | None = None
    legend: Sequence[str] = ()
    levels: Sequence[str] = ()
    level_axis: str = ""
    dates: Sequence[str] = ()
    stations: Grid = ()
    centre: float = 0.0


@dataclass(frozen=True)
class Matrix:
    """Its colours diverge from zero if it is `signed`, or has a value below zero.

    With `maps`, each cell is drawn as a map in place of a colour. The maps of one row share a scale.
    """

    title: str
    units: str
    rows: Sequence[str]
    columns: Sequence[str]
    values: Grid
    limit: float
    signed: bool = False
    maps: Sequence[Sequence[Map]] = ()


@dataclass(frozen=True)
class Pairs:
    """For each pair i < j of parameters, two square images under "i j", with a row for each bin of j.

    Both are drawn with j across and i upward, so that they can be compared. The upper images are shares of
    `upper_limit`. `default` is in the unit cube.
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
    """A column with a `setting` is editable: the setting lies at its row's path plus this key.

    One that is `unsigned` is sorted and filtered by the size of its numbers.
    """

    title: str
    setting: str | None = None
    choices: Sequence[str] = ()
    unsigned: bool = False


@dataclass(frozen=True)
class Row:
    """`key` names the run that the row stands for, which may be `analysed`. `note` is shown with the cursor."""

    cells: Sequence[str]
    tone: Tone = ""
    path: SettingPath = ()
    choices: Sequence[str] = ()
    note: str = ""
    key: str = ""
    analysed: bool = False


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


@dataclass(frozen=True)
class Meter:
    """A bar that is filled to a `share` of its length, if it has one, and the words after it.

    A `mark` is a share too, and shows where the bar would end if nothing had changed.
    """

    label: str
    cells: Sequence[str]
    share: float | None = None
    tone: Tone = ""
    mark: float | None = None


@dataclass(frozen=True)
class Meters:
    title: str
    rows: Sequence[Meter]


@dataclass(frozen=True)
class Gauge:
    """One parameter. `at` has its default, its value and the ends of any interval, as shares of its range.

    `texts` has the range's two ends, the default, the value and the interval. `words` stand in place of the bar.
    With `stops` it is a slider, which is now at `position`.
    """

    name: str
    at: Numbers
    texts: Sequence[str]
    words: str = ""
    stops: Numbers = ()
    position: float = 0.0


@dataclass(frozen=True)
class Gauges:
    """`interval` says what the intervals are, if there are any, and `mark` what the values are.

    Sliders have the `point` that they stand for, and any `changes` of settings that would make it the answer.
    """

    title: str
    rows: Sequence[Gauge]
    interval: str = ""
    mark: str = "answer"
    point: Mapping[str, Any] = field(default_factory=dict)
    changes: Sequence[Sequence[Any]] = ()


@dataclass(frozen=True)
class Prose:
    """Paragraphs; or the last lines of the `log` of the run that it names.

    `remedies` has, for each paragraph, a key of the app and what to do there. A warning has both.
    """

    title: str
    paragraphs: Sequence[str]
    log: str = ""
    remedies: Sequence[Sequence[str]] = ()


Figure = Plot | Bars | Map | Matrix | Pairs | Table | Meters | Gauges | Prose


@dataclass(frozen=True)
class Box:
    """Figures, by their place on the page, and other boxes: side by side if there are `widths`, or else stacked.

    The last `spare` parts of a stack are shown only where the others have room enough.
    """

    parts: Sequence["int | Box"]
    widths: Numbers = ()
    spare: int = 0


@dataclass(frozen=True)
class Layout:
    """For a terminal of at least so many columns."""

    columns: int
    box: Box


@dataclass(frozen=True)
class Page:
    """The widest of the `layouts` that fits is used. Without any, the figures go in a grid."""

    figures: Sequence[Figure] = ()
    notes: Sequence[str] = ()
    layouts: Sequence[Layout] = ()


class Board:
    """Builds a page whose layouts name their figures, and close up over any that are missing."""

    def __init__(self, figures: Mapping[str, Figure | None]) -> None:
        self.figures = {name: figure for name, figure in figures.items() if figure}
        self._places = {name: k for k, name in enumerate(self.figures)}

    def _present(self, parts: Iterable[str | Box]) -> list[int | Box]:
        found = (self._places.get(part, Box([])) if isinstance(part, str) else part for part in parts)
        return [part for part in found if isinstance(part, int) or part.parts]

    def stack(self, *parts: str | Box, spare: Iterable[str | Box] = ()) -> Box:
        extra = self._present(spare)
        return Box([*self._present(parts), *extra], spare=len(extra))

    def beside(self, *columns: tuple[float, str | Box]) -> Box:
        kept = [(width, part) for width, wanted in columns for part in self._present([wanted])]
        return Box([part for _, part in kept], [width for width, _ in kept])

    def page(self, layouts: Mapping[int, Box], notes: Sequence[str] = ()) -> Page:
        return Page(list(self.figures.values()), notes, [Layout(*pair) for pair in layouts.items()])


@dataclass(frozen=True)
class View:
    """One thing to look at in a pane, drawn only when asked for, for one of its subjects if it has any.

    `help` says what it means, and then on a new line anything that holds only in the app. A view that `takes_runs`
    has too many subjects to list: they are a run, or two with `VERSUS` between them. One that is `steered` has
    sliders, and `draw` takes their positions after the subject.
    """

    pane: str
    name: str
    help: str
    draw: Callable[[str], Page]
    subjects: Sequence[str] = ()
    takes_runs: bool = False
    steered: bool = False


def with_steering(subject: str, steering: Steering) -> str:
    return subject + STEERED + json.dumps(steering) if steering else subject


def steering_of(text: str) -> tuple[str, Steering]:
    """The inverse of `with_steering`."""
    subject, _, steering = text.partition(STEERED)
    return subject, json.loads(steering or "{}")


def notes_prose(title: str, notes: Sequence[str]) -> Prose:
    concerns = map(concern_of, notes)
    return Prose(title, notes, remedies=[(concern.key, concern.remedy) for concern in concerns])


def level_line(label: str, x: Numbers, y: float) -> Series:
    return Series(label, [min(x), max(x)], [y, y], "guide")


_KINDS = {
    kind.__name__: kind
    for kind in (*get_args(Figure), Series, Card, Cards, Column, Row, Meter, Gauge, Box, Layout, Page)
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
