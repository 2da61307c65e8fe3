"""What the app knows: the worker's last word, and where the user is."""

import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from climtune.engine.base.errors import InputError
from climtune.engine.views.figures import Cards, Figure, Map, Page, Plot, Steering, Table
from climtune.sessions.disk.files import write_text
from climtune.tui.draw.lines import Cursor
from climtune.tui.page.ordering import Ordering
from climtune.tui.worker import protocol

PLACE = "cache/place.json"
# The pane and the name of the view that enter opens from a map's tile.
ONE_REGION = ("biases", "one region")
# The view that it opens if several tiles are marked.
SEVERAL_REGIONS = ("biases", "several regions")
# The view that enter opens from each of those two.
THREE_DOTS = {ONE_REGION: ("emulators", "three dots"), SEVERAL_REGIONS: ("emulators", "three dots of several regions")}
# What a pane says while it has no views.
EMPTY = {
    "biases": "Finished runs will be shown here against their targets.",
    "emulators": "With a few more finished runs, this pane will show how well the emulators predict them.",
    "result": "The best parameters found will be shown here.",
}


class Listing(NamedTuple):
    """A view as the worker's catalogue lists it, without its page."""

    pane: str
    name: str
    help: str
    subjects: list[str]
    takes_runs: bool = False


@dataclass
class Place:
    """The pane, each pane's view, the subjects last chosen, and each view's cursors."""

    pane: str = "home"
    views: dict[str, str] = field(default_factory=dict)
    subjects: list[str] = field(default_factory=list)
    figures: dict[str, int] = field(default_factory=dict)
    cursors: dict[str, dict[int, Cursor]] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Path) -> "Place":
        with suppress(OSError, ValueError, TypeError, AttributeError):
            place = cls(**json.loads((folder / PLACE).read_bytes(), object_hook=_cursors_back))
            if place.pane in protocol.PANES:
                return place
        return cls()

    def save(self, folder: Path) -> None:
        with suppress(OSError):
            write_text(folder / PLACE, json.dumps(self, default=vars), durable=False)


def _cursors_back(data: dict[str, object]) -> object:
    """Restore cursors, and the integer keys of their dictionaries, as `Place.load` reads JSON."""
    if data.keys() == {"row", "column"}:
        return Cursor(*(int(str(data[key])) for key in ("row", "column")))
    if data and all(isinstance(value, Cursor) for value in data.values()):
        return {int(key): value for key, value in data.items()}
    return data


class State:
    """What the worker has sent, and what the user has chosen to see of it.

    `runs` has the runs or regions chosen for a view that takes them, and `marked` the first of two runs to compare.

    `trail` has the pane, view and subject of each page that enter has led on from, for esc to go back to.
    """

    def __init__(self, folder: Path) -> None:
        self.place = Place.load(folder)
        self.standing: protocol.Message = {"name": folder.name}
        self.catalogue: list[Listing] = []
        self.problem = "Working…"
        self.pages: dict[tuple[str, ...], Page] = {}
        self.progress = self.marked = ""
        self.runs: dict[str, str] = {}
        self.marked_regions: list[str] = []
        self.trail: list[tuple[str, str, str]] = []
        # Where the user has moved each view's sliders to, and where they are on each page that has come.
        self._asked: dict[str, Steering] = {}
        self._answered: dict[tuple[str, ...], Steering] = {}
        self.orderings: dict[str, Ordering] = {}
        self.alone = False
        self._ordered: tuple[Page, Ordering, Page] | None = None
        # Pages from last time that still hold, and so need not give way to ones drawn without an analysis.
        self._still_good: set[tuple[str, ...]] = set()
        with suppress(OSError, ValueError, TypeError, KeyError):
            for line in (folder / protocol.LAST_SEEN).read_bytes().splitlines():
                self.take(protocol.decode(line))
        self._still_good = set(self.pages) if protocol.is_current(folder) else set()
        self.standing |= {"token": None, "holder": None, "warning": ""}

    def take(self, message: protocol.Message) -> None:
        match message["kind"]:
            case "standing":
                self.standing = message
            case "catalogue" if not (message["partial"] and self.catalogue):
                self.catalogue = [Listing(*view) for view in message["views"]]
                self.problem = "Working…" if message["partial"] else message["problem"]
            case "page" if not (message.get("partial") and tuple(message["at"]) in self._still_good):
                self.pages[tuple(message["at"])] = message["page"]
                self._answered[tuple(message["at"])] = message.get("steering", {})
            case "progress":
                self.progress = message["task"] and f"{message['task']} {message['fraction']:.0%}"

    @property
    def views(self) -> list[Listing]:
        return [view for view in self.catalogue if view.pane == self.place.pane]

    @property
    def view(self) -> Listing:
        views = self.views
        wanted = self.place.views.get(self.place.pane)
        return next(
            (v for v in views if v.name == wanted),
            views[0] if views else Listing(self.place.pane, "", "", []),
        )

    @property
    def subject(self) -> str:
        """The view's subject that was chosen most lately, so that a choice carries across panes."""
        if self.view.takes_runs:
            return self.runs.get(self.view.name, "")
        subjects = self.view.subjects
        return next((name for name in self.place.subjects if name in subjects), next(iter(subjects), ""))

    def choose_subject(self, name: str) -> None:
        self.place.subjects = [name, *(other for other in self.place.subjects if other != name)][:20]

    def _show(self, pane: str, view: str, subject: str) -> None:
        self.place.pane = pane
        self.place.views[pane] = view
        self.alone = False
        if self.view.takes_runs:
            self.runs[view] = subject
        else:
            self.choose_subject(subject)

    def descend(self, pane: str, view: str, subject: str) -> None:
        """Goes to the first figure of a page, and remembers the way back."""
        self.trail.append(self.at)
        self._show(pane, view, subject)
        self.place.figures[self.where] = 0

    def ascend(self) -> None:
        self._show(*self.trail.pop())

    @property
    def regions(self) -> list[str]:
        """The regions that have views of their own. Only QuadTune gives any."""
        return next((view.subjects for view in self.catalogue if (view.pane, view.name) == ONE_REGION), [])

    def cards_to_open(self, figure: Figure | None) -> Cards | None:
        """Return the figure's cards, if enter and space act on them."""
        if isinstance(figure, Map | Plot) and self.view.subjects and self.regions:
            return figure.cards
        return None

    @property
    def steering(self) -> Steering:
        return self._asked.get(self.where, {})

    def steer(self, steering: Steering) -> None:
        self._asked[self.where] = steering

    @property
    def is_steered_there(self) -> bool:
        """Whether the page shows where the sliders have been moved to."""
        return self._answered.get(self.at) == self.steering

    @property
    def at(self) -> tuple[str, str, str]:
        return self.place.pane, self.view.name, self.subject

    @property
    def spot(self) -> str:
        """The key under which this page's cursors are kept. Figures with the same points share theirs."""
        match self.page.figures:
            case [Map(cards=Cards(size=size)) | Plot(cards=Cards(size=size)), *_]:
                return f"tiles {list(size)}"
            case [Table(section=section, columns=columns), *_] if section:
                # Columns of results come in before the settings once a run has finished.
                return f"{self.where} {sum(column.setting is None for column in columns)}"
        return self.where

    @property
    def where(self) -> str:
        return f"{self.place.pane}/{self.view.name}"

    @property
    def page(self) -> Page:
        if not self.views:
            return Page([], list(filter(None, [EMPTY.get(self.place.pane), self.problem])))
        page = self.plain_page
        ordering = self.orderings.get(self.where)
        if not ordering or not page.figures or not isinstance(table := page.figures[0], Table):
            return page
        if not self._ordered or self._ordered[0] is not page or self._ordered[1] != ordering:
            try:
                self._ordered = page, ordering, replace(page, figures=[ordering.of(table), *page.figures[1:]])
            except InputError as error:
                self._ordered = page, ordering, replace(page, notes=[f"The filter is off. {error}", *page.notes])
        return self._ordered[2]

    @property
    def plain_page(self) -> Page:
        """The page as the worker sent it, neither sorted nor filtered."""
        return self.pages.get(self.at) or Page([], ["Working…"])
