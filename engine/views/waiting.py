"""What the panes that need an emulator show until there are runs enough for one. Needs no numerical library."""

from climtune.engine.base.words import count
from climtune.engine.views.figures import Page, View

# What each view will show, by its pane and its name.
_PURPOSES = {
    ("nroy", "fraction"): "how much of the parameter space is not ruled out yet (NROY)",
    ("sensitivity", "Sobol"): "which parameters move which targets, as Sobol indices",
}
HELP = "An emulator needs at least four finished runs, and two more different ones than there are parameters."


def runs_needed(parameters: int) -> int:
    """Return the fewest finished runs to which an emulator of so many parameters can be fitted."""
    return max(parameters + 2, 4)


def waiting_views(missing: int) -> list[View]:
    """Return stand-ins for the views that need an emulator. They say how many runs are `missing`."""

    def view(pane: str, name: str, purpose: str) -> View:
        page = Page([], [f"With {count(missing, 'more finished run')}, this pane will show {purpose}."])
        return View(pane, name, HELP, lambda _: page)

    return [view(pane, name, purpose) for (pane, name), purpose in _PURPOSES.items()]
