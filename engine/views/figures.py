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
# What stands between the two names in a subject that compares two runs or two targets.
VERSUS = " vs "
# The position to which the user has moved each slider of a view, by the slider's name.
Steering = Mapping[str, float]
# What stands between a view's subject and its steering, when both are passed as one text.
STEERED = "\n"
# A terminal of so many columns has room for two maps side by side.
WIDE = 130


@dataclass(frozen=True)
class Series:
    """One set of points in a plot, drawn in one style.

    `mark` is for a few points that must stand out; `cloud` and `guide` are for the background.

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
    """Some series on one pair of axes.

    A plot against time has the `dates` of its intervals, their x in `times`, and perhaps one row of `cards`.

    With `downward`, y grows towards the bottom, as depth and pressure do. The axis of y takes in all of `y_span`, so
    that plots can share a scale. With `y_names`, it has those in place of the numbers 0, 1, 2 and so on.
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
    """The cards of a figure's points, which the cursor moves over.

    `tiles` go row by row from the top left, with None where there is no data, and the cursor starts at `home`.
    `weights` is the setting to which + and - write. `noun` is what the user calls one of the points.
    """

    size: Numbers
    tiles: Sequence[Card | None]
    labels: Sequence[str] = ()
    weights: SettingPath = ()
    home: int = 0
    noun: str = "tile"


@dataclass(frozen=True)
class Map:
    """A map of values on cells of `size` (height, width) degrees, from 90N and 0E.

    NaN is no data. With a `legend`, the values index it. The colours reach `limit` either side of `centre`.

    With `levels`, it is a section: those name its rows, and its columns are its `dates`, or else run from the north
    pole to the south. With `stations`, each value is drawn at its own latitude and longitude, given row by row.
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
    """A grid of coloured cells, with named rows and columns.

    Its colours diverge from zero if it is `signed`, or has a value below zero.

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
    """A matrix of images, with an upper and a lower one for each pair of parameters.

    The square images of the pair i < j are under the key "i j", with a row for each bin of j. Both are drawn with j
    across and i upward, so that they can be compared. The upper images are shares of `upper_limit`. `default` is in
    the unit cube.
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
    """One column of a table.

    A column with a `setting` is editable: the setting lies at its row's path plus this key.

    One that is `unsigned` is sorted and filtered by the size of its numbers.
    """

    title: str
    setting: str | None = None
    choices: Sequence[str] = ()
    unsigned: bool = False


@dataclass(frozen=True)
class Row:
    """One row of a table.

    `key` names the run that the row stands for, which may be `analysed`. `note` is shown with the cursor.
    """

    cells: Sequence[str]
    tone: Tone = ""
    path: SettingPath = ()
    choices: Sequence[str] = ()
    note: str = ""
    key: str = ""
    analysed: bool = False


@dataclass(frozen=True)
class Table:
    """A table of texts. `section` is the block of session.yaml to which rows can be added."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    section: str = ""

    @classmethod
    def of(cls, title: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> "Table":
        """Return a plain table, from the columns' titles and the rows' cells."""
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
    """One parameter's value, drawn on a bar of its range.

    `at` has its default, its value and the ends of any interval, as shares of its range. `texts` has the range's two
    ends, the default, the value and the interval. `words` stand in place of the bar. With `stops` it is a slider, which
    is now at `position`.
    """

    name: str
    at: Numbers
    texts: Sequence[str]
    words: str = ""
    stops: Numbers = ()
    position: float = 0.0


@dataclass(frozen=True)
class Gauges:
    """A panel of gauges.

    `interval` says what the intervals are, if there are any, and `mark` what the values are.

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
    """An arrangement of a page's figures, for a terminal of at least so many columns."""

    columns: int
    box: Box


@dataclass(frozen=True)
class Page:
    """The figures and notes that a view shows for one subject.

    The widest of the `layouts` that fits is used. Without any, the figures go in a grid.
    """

    figures: Sequence[Figure] = ()
    notes: Sequence[str] = ()
    layouts: Sequence[Layout] = ()


class Board:
    """Builds a page whose layouts name their figures, and close up over any that are missing."""

    def __init__(self, figures: Mapping[str, Figure | None]) -> None:
        self.figures = {name: figure for name, figure in figures.items() if figure}
        self._places = {name: k for k, name in enumerate(self.figures)}

    def _present(self, parts: Iterable[str | Box]) -> list[int | Box]:
        """Return the parts with figures' indices for their names, leaving out missing figures and empty boxes."""
        resolved = (self._places.get(part, Box([])) if isinstance(part, str) else part for part in parts)
        return [part for part in resolved if isinstance(part, int) or part.parts]

    def stack(self, *parts: str | Box, spare: Iterable[str | Box] = ()) -> Box:
        """Return a box of these parts from the top down. The `spare` ones follow where there is room."""
        extra = self._present(spare)
        return Box([*self._present(parts), *extra], spare=len(extra))

    def beside(self, *columns: tuple[float, str | Box]) -> Box:
        """Return a box of parts side by side. Each is given as its relative width and the part."""
        kept = [(width, part) for width, wanted in columns for part in self._present([wanted])]
        return Box([part for _, part in kept], [width for width, _ in kept])

    def page(self, layouts: Mapping[int, Box], notes: Sequence[str] = ()) -> Page:
        """Return the page. `layouts` are keyed by the fewest columns of the terminal that each needs."""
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
    """Return the subject with the positions of any sliders after it, as one text."""
    return subject + STEERED + json.dumps(steering) if steering else subject


def steering_of(text: str) -> tuple[str, Steering]:
    """Split a text from `with_steering` into the subject and the positions of the sliders."""
    subject, _, steering = text.partition(STEERED)
    return subject, json.loads(steering or "{}")


def notes_prose(title: str, notes: Sequence[str]) -> Prose:
    """Return the notes as paragraphs, each with the remedy for its concern."""
    concerns = map(concern_of, notes)
    return Prose(title, notes, remedies=[(concern.key, concern.remedy) for concern in concerns])


def level_line(label: str, x: Numbers, y: float) -> Series:
    """Return a horizontal guide at the height `y`, across the range of `x`."""
    return Series(label, [min(x), max(x)], [y, y], "guide")


# The classes that `decode` can rebuild, by name.
_KINDS = {
    kind.__name__: kind
    for kind in (*get_args(Figure), Series, Card, Cards, Column, Row, Meter, Gauge, Box, Layout, Page)
}


def encode(value: Any) -> Any:
    """Return a figure, a part of one or a numpy value as plain data. This is the `default` for `json.dumps`."""
    if is_dataclass(value):
        return {"§": type(value).__name__, **vars(value)}
    return value.tolist()


def decode(data: dict[str, Any]) -> Any:
    """Rebuild a dataclass from `encode`, or pass on any other dict. This is the `object_hook` for `json.loads`."""
    kind = data.get("§")
    if not isinstance(kind, str) or kind not in _KINDS:
        return data
    del data["§"]
    return _KINDS[kind](**data)
