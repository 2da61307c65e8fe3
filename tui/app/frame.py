"""The lines around the page: the title, the tabs, the views, what to do next, and the keys."""

from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate

from rich.cells import cell_len

from climtune.engine.views.figures import Figure, Gauges, Map, Plot, Table
from climtune.tui.actions.table import ACTIONS, PANE_ACTIONS
from climtune.tui.draw.lines import Line, fit, flowed, plain_line, wrapped
from climtune.tui.draw.look import DIM, KEY, TONES
from climtune.tui.widgets.state import THREE_DOTS, State
from climtune.tui.worker.protocol import PANES

_PRESS = {
    "design": "Press d to design.",
    "launch": "Press l to launch.",
    "advance": "Press a to advance.",
    "watch": "W shows their output so far.",
    "retry": "Press r to retry.",
    "import": "Press i to import some.",
    "export": "Press e to export them.",
    "set up": "Press g to set up from your files, or n in pane 2 or 3.",
}
# The lines above the page and below it.
ROWS = 7
KEYS = "d design  l launch  a advance  u undo  m method  : actions  ? help  q quit"


def _title(state: State, width: int) -> Line:
    standing = state.standing
    runs = " · ".join(f"{n} {name}" for name, n in standing.get("counts", {}).items()) or "no runs"
    middle = f"  step {standing['step']} · {standing['method']}  {runs}" if "method" in standing else ""
    if standing["token"] is None:
        mode = "opening"
    elif standing["token"]:
        mode = "saved"
    else:
        mode = "read-only"
    room = width - len(mode) - 1
    name = fit(standing["name"], min(cell_len(standing["name"]), max(room - len(middle), 10)))
    return [
        (name, "bold"),
        (fit(middle, room - cell_len(name)), ""),
        (f" {mode}", DIM if mode == "saved" else TONES["warn"]),
    ]


def _tabs(state: State, width: int) -> Line:
    line: Line = []
    for n, (pane, title) in enumerate(PANES.items(), 1):
        here = pane == state.place.pane
        line += [(f"{n} {title}" if here or width >= 76 else str(n), "bold reverse" if here else DIM)]
        line += [(" " * (1 if width < 100 else 3), "")]
    return line[:-1]


def _hints(state: State, figure: Figure | None, more: bool) -> list[tuple[str, str]]:
    """Return the keys that are useful on this page, each with what it does. `more` says that tab leads somewhere."""
    views = state.views
    view = state.view
    hints = []
    # These come after tab, and so are the first to go where the line is short.
    last = []
    if len(views) > 1:
        hints.append(("v", f"{view.name} {views.index(view) + 1}/{len(views)}"))
    if len(view.subjects) > 1:
        hints.append(("f", f"{state.subject} {view.subjects.index(state.subject) + 1}/{len(view.subjects)}"))
    if isinstance(figure, Gauges) and figure.point:
        hints += [("enter", "make it the answer"), ("p", "plan a run")] if figure.changes else [("enter", "plan a run")]
        if state.steering:
            hints.append(("esc", "start again"))
    elif isinstance(figure, Table) and any(column.setting is not None for column in figure.columns):
        hints += [("enter", "edit"), ("+/-", "nudge")]
        if figure.section:
            hints.append(("n", "new"))
        last.append(("U", "undo"))
    elif state.where == "runs/going":
        hints += [("c", "cancel"), ("enter", "log")]
    elif isinstance(figure, Table) and figure.rows and figure.rows[0].key:
        hints += [("enter", "open"), ("space", "compare"), ("S", "sort"), ("/", "filter")]
        hints += [("r", "retry"), ("x", "leave out"), ("c", "cancel"), ("Y", "adopt"), ("i", "import"), ("e", "export")]
    elif state.at[:2] in THREE_DOTS:
        hints.append(("enter", "three dots"))
    elif view.takes_runs and view.pane == "runs":
        if view.name == "one run":
            hints.append(("enter", "log"))
        hints.append(("esc", "back"))
    elif state.where == "result/recommended":
        hints.append(("e", "write the tuned " + ("files" if state.standing.get("files") else "values")))
        hints.append(("t", "try"))
    elif state.where == "home/summary":
        hints += [("9", "answer"), ("t", "try"), ("!", "warnings"), ("o", "options")]
        last.append(("L", "launcher"))
    elif state.where == "home/warnings":
        hints.append(("K", "acknowledge assumptions"))
    elif state.where == "home/edits":
        hints.append(("U", "take back the latest"))
    elif isinstance(figure, Map | Plot) and figure.cards:
        hints.append(("←→", "date") if isinstance(figure, Plot) else ("←↑↓→", figure.cards.noun))
        if figure.cards.weights:
            hints.append(("+/-", "weight"))
        if state.cards_to_open(figure):
            hints.append(("enter", f"open {len(state.marked_regions)} marked" if state.marked_regions else "open"))
            last.append(("space", "mark"))
    if state.trail:
        last.append(("esc", "back"))
    if len(state.page.figures) > 1:
        last.append(("z", "all panels" if state.alone else "zoom"))
    if more:
        hints.append(("tab", "more"))
    return hints + last


def top(state: State, figure: Figure | None, more: bool, width: int) -> list[Line]:
    """Return the lines above the page: the title, the tabs, and as many hints as fit on one line."""
    hints = ([(key, KEY), (f" {fit(what, 40).rstrip()}", DIM)] for key, what in _hints(state, figure, more))
    return [_title(state, width), _tabs(state, width), *flowed(hints, width, 2 if width < 100 else 3)[:1]]


def clicked(top_lines: Sequence[Line], x: int, y: int) -> str:
    """Return the action for a click on a tab or on a hint, or "" if there is none at x and y."""
    line = top_lines[y] if 0 < y < len(top_lines) else []
    k = bisect([*accumulate(cell_len(text) for text, _ in line)], x)
    if k == len(line) or not line[k][0].strip():
        return ""
    text, style = line[k]
    if y == 1:
        key = text[0]  # A tab starts with its number.
    elif style == KEY:
        key = text
    else:
        key = line[k - 1][0]  # A hint's words follow its key.
    return next((action.call for action in (*ACTIONS, *PANE_ACTIONS) if action.shown == key), "")


def _next(state: State) -> str:
    standing = state.standing
    if standing["holder"]:
        purpose, holder = standing["holder"]
        return f"Read-only: the {holder} has the session. " + ("A stops it." if purpose == "auto" else "T takes over.")
    action, reason = standing.get("next", ("", "Opening the session."))
    return f"{reason} {_PRESS.get(action, '')}"


def bottom(state: State, message: Line, width: int) -> list[Line]:
    """Return the four lines below the page: a message, what to do next, and the keys.

    What to do next takes two lines if it must, and the message has the rest.
    """
    advice = wrapped(f"Next: {_next(state)}", width, "bold")
    if len(advice) > 2:
        advice = [advice[0], plain_line(" ".join(line[0][0] for line in advice[1:]), width, "bold")]
    text, style = message[0] if message else (state.standing["warning"], TONES["warn"])
    if state.progress:
        text = f"{state.progress}  (esc stops it)"
        style = TONES["warn"]
    said = wrapped(text, width, style) if len(advice) == 1 else []
    said = said if 0 < len(said) <= 2 else [plain_line(text, width, style)]
    blank: list[Line] = [[]] * (3 - len(said) - len(advice))
    return [*blank, *said, *advice, plain_line(KEYS, width, DIM)]
