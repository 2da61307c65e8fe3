"""From a map's tile to the views of that tile, or of several that have been marked."""

from climtune.engine.views.figures import VERSUS
from climtune.tui.actions.host import Host
from climtune.tui.draw.maps import card_at
from climtune.tui.widgets.state import ONE_REGION, SEVERAL_REGIONS, THREE_DOTS


def _under_cursor(app: Host) -> str:
    """Return the full name of the region under the cursor, like "swcf 6_14". If there is none, say so and return ""."""
    cards = app.state.cards_to_open(app.sheet.figure)
    assert cards is not None
    if not (card := card_at(cards, app.sheet.cursor)):
        app.say(f"This {cards.noun} has no data.")
        return ""
    # A map's subject is its field, which may be followed by a colon and a parameter or a pattern.
    subject = app.state.subject
    for field in (subject, subject.rpartition(": ")[0]):
        if (name := f"{field} {card.name}") in app.state.regions:
            return name
    app.say(f"This {cards.noun} has no views of its own.")
    return ""


def mark(app: Host) -> None:
    """Marks the region under the cursor, or takes its mark off."""
    if not (name := _under_cursor(app)):
        return
    marked = app.state.marked_regions
    if name in marked:
        marked.remove(name)
    else:
        marked.append(name)
    if marked:
        app.say(f"Marked: {', '.join(marked)}. enter opens them, and esc clears them.", "")


def open_regions(app: Host) -> None:
    """Opens the marked regions, or else the one under the cursor. The marks stay, so that they can be changed."""
    marked = app.state.marked_regions
    # The tiles may have been changed since they were marked.
    marked[:] = [name for name in marked if name in app.state.regions]
    if len(marked) > 1:
        app.state.descend(*SEVERAL_REGIONS, VERSUS.join(marked))
    elif name := marked[0] if marked else _under_cursor(app):
        app.state.descend(*ONE_REGION, name)


def open_three_dots(app: Host) -> None:
    """Open the view "three dots" for the region or regions that are on screen."""
    pane, view, subject = app.state.at
    app.state.descend(*THREE_DOTS[pane, view], subject)
