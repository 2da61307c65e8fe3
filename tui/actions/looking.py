"""Actions that change only what is on screen."""

from dataclasses import replace

from climtune.engine.base.errors import InputError
from climtune.engine.views.figures import VERSUS, Prose, Table
from climtune.tui.actions import regions, session, settings, steering
from climtune.tui.actions.host import Host
from climtune.tui.actions.table import ACTIONS
from climtune.tui.page.ordering import Ordering
from climtune.tui.widgets import dialogs
from climtune.tui.widgets.lists import Choose
from climtune.tui.widgets.state import THREE_DOTS
from climtune.tui.worker.protocol import PANES


def go(app: Host, pane: str, view: str = "") -> None:
    """Go to a pane, or to one of its views. Going to the pane that is shown returns to its first view and panel."""
    place = app.state.place
    app.state.alone = False
    app.state.trail.clear()
    if view or pane == place.pane:
        place.views[pane] = view
    if not view and pane == place.pane:
        place.figures.pop(app.state.where, None)
    place.pane = pane


def step_view(app: Host, step: int) -> None:
    if views := app.state.views:
        go(app, app.state.place.pane, views[(views.index(app.state.view) + step) % len(views)].name)


def pick_view(app: Host) -> None:
    if views := app.state.views:
        chooser = Choose("Views", [view.name for view in views], views.index(app.state.view))
        app.ask(chooser, lambda index: go(app, views[index].pane, views[index].name))


def step_subject(app: Host, step: int) -> None:
    if subjects := app.state.view.subjects:
        app.state.choose_subject(subjects[(subjects.index(app.state.subject) + step) % len(subjects)])


def pick_subject(app: Host) -> None:
    if subjects := app.state.view.subjects:
        chooser = Choose("Show", subjects, subjects.index(app.state.subject))
        app.ask(chooser, lambda index: app.state.choose_subject(subjects[index]))


def next_figure(app: Host) -> None:
    app.state.place.figures[app.state.where] = app.sheet.next_figure


def zoom(app: Host) -> None:
    app.state.alone = not app.state.alone


def _show_runs(app: Host, view: str, subject: str) -> None:
    app.state.runs[view] = subject
    go(app, "runs", view)
    app.state.place.figures[app.state.where] = 0


def enter(app: Host) -> None:
    """Act on the enter key: open or edit whatever is under the cursor."""
    row = app.sheet.row
    if steering.sliders(app):
        steering.enter(app)
    elif app.state.cards_to_open(app.sheet.figure):
        regions.open_regions(app)
    elif app.state.at[:2] in THREE_DOTS:
        regions.open_three_dots(app)
    elif logs := [figure.log for figure in app.state.page.figures if isinstance(figure, Prose) and figure.log]:
        session.show_log(app, logs[0])
    elif app.state.view.name == "one run" and app.state.subject:
        session.show_log(app, app.state.subject)
    elif row and row.key and row.analysed:
        _show_runs(app, "one run", row.key)
    elif row and row.key:
        session.show_log(app, row.key)
    else:
        settings.edit(app)


def compare(app: Host) -> None:
    """Mark the run or region under the cursor. Marking a second run opens the comparison of the two."""
    row = app.sheet.row
    state = app.state
    if state.cards_to_open(app.sheet.figure):
        regions.mark(app)
    elif not row or not row.analysed:
        app.say("Go to Runs, and put the cursor on a finished run that is in the analysis.")
    elif state.marked in ("", row.key):
        state.marked = "" if state.marked else row.key
        app.say(f"Press space on the run to compare with {row.key}." if state.marked else "")
    else:
        first = state.marked
        state.marked = ""
        _show_runs(app, "two runs", first + VERSUS + row.key)


def _table(app: Host) -> Table | None:
    """Return the page's first figure if it is a table that can be sorted. Otherwise tell the user, and return None."""
    match app.state.plain_page.figures:
        case [Table(section="") as table, *_] if not app.sheet.chosen:
            return table
    app.say("That is for tables of results, such as the one in Runs.")
    return None


def sort(app: Host) -> None:
    if table := _table(app):
        orderings = app.state.orderings
        where = app.state.where
        orderings[where] = orderings.get(where, Ordering()).by(table.columns[app.sheet.cursor.column].title)
        app.sheet.to_top()


def filter_rows(app: Host) -> None:
    if not (table := _table(app)):
        return
    orderings = app.state.orderings
    where = app.state.where
    now = orderings.get(where, Ordering())

    def check(typed: str) -> str:
        try:
            return "" if Ordering(wanted=typed).of(table).rows else "No row has that."
        except InputError as error:
            return str(error)

    prompt = dialogs.Prompt(
        "Show the rows with these words or conditions, like: odd, or step=2 score<0.5", now.wanted, check
    )
    app.ask(prompt, lambda typed: orderings.update({where: replace(now, wanted=typed.strip())}))


def back(app: Host) -> None:
    """Act on the escape key: leave one zoom, mark, filter or page, or else stop the work under way."""
    state = app.state
    ordering = state.orderings.get(state.where, Ordering())
    if state.alone or state.marked:
        state.alone = False
        state.marked = ""
    elif state.steering:
        state.steer({})
    elif state.view.takes_runs and state.place.pane == "runs":
        go(app, "runs")
    elif ordering.wanted:
        state.orderings[state.where] = replace(ordering, wanted="")
    elif state.trail:
        state.ascend()
    elif state.marked_regions:
        state.marked_regions.clear()
        app.say("No region is marked.", "")
    else:
        app.stop_work()


def explain(app: Host) -> None:
    """Open the help for this view, with its notes in full and the list of keys."""
    state = app.state
    keys = [f"{action.shown:>6}  {action.title}" for action in ACTIONS]
    prose = [text for f in state.page.figures if isinstance(f, Prose) and not f.log for text in f.paragraphs]
    parts = [
        state.view.help,
        *prose,
        *state.page.notes,
        "\n".join(["Keys", "   1-9  Go to a pane; again, to its first view", "  ←↑↓→  Move the cursor", *keys]),
    ]
    heading = PANES[state.place.pane]
    if state.view.name:
        heading += f": {state.view.name}"
    app.ask(dialogs.Reader(heading, "\n\n".join(filter(None, parts))))
