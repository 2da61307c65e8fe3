"""Actions in the views whose sliders move from one tuning to another."""

from climtune.engine.base.words import listing, number
from climtune.engine.views.figures import Gauges
from climtune.tui.actions.host import Host
from climtune.tui.widgets import dialogs


def sliders(app: Host) -> Gauges | None:
    """Return the page's sliders, if it has any."""
    first = next(iter(app.state.page.figures), None)
    return first if isinstance(first, Gauges) and first.point else None


def move(app: Host, rows: int, columns: int) -> None:
    """Move the slider under the cursor by one stop; or on any other figure, move the cursor."""
    figure = sliders(app)
    if not figure or app.sheet.chosen or not columns:
        app.sheet.move(rows, columns)
        return
    gauge = figure.rows[min(app.sheet.cursor.row, len(figure.rows) - 1)]
    # The page may lag behind the keys, so the position is taken from what has been asked for.
    now = app.state.steering.get(gauge.name, gauge.position)
    ahead = [stop for stop in gauge.stops[::columns] if (stop - now) * columns > 1e-12]
    if ahead:
        app.state.steer({**app.state.steering, gauge.name: ahead[0]})


def _settled(app: Host) -> Gauges | None:
    """Return the sliders once the page shows what the keys have asked for."""
    figure = sliders(app)
    if figure and app.state.is_steered_there:
        return figure
    app.say("The page is still being worked out. Press again in a moment.")
    return None


def plan(app: Host) -> None:
    if (figure := _settled(app)) and app.may_write():
        app.do("design", at=figure.point)


def enter(app: Host) -> None:
    """Make the settings that the sliders stand for, if they stand for any; or else plan a run."""
    if not (figure := _settled(app)):
        return
    if not figure.changes:
        plan(app)
        return

    def apply(_: object) -> None:
        app.change({tuple(path): value for path, value in figure.changes})
        app.state.steer({})

    settings = listing(f"the {path[-1]} of {path[-2]} to {number(value)}" for path, value in figure.changes)
    app.ask(dialogs.Confirm("Make this point the answer?", f"That sets {settings}."), apply)
