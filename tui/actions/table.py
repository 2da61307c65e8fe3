"""The one table of actions. Keys, the command palette and the help are all made from it."""

from typing import NamedTuple

from climtune.tui.worker.protocol import PANES


class Action(NamedTuple):
    """One action, with its keys and its title.

    `keys` are Textual's names for them, and `shown` is how the first is written. `call` names an entry of `HANDLERS`,
    with any arguments.
    """

    keys: str
    shown: str
    call: str
    title: str


ACTIONS = [
    Action("d", "d", "design", "Design the next runs"),
    Action("l", "l", "launch", "Launch the planned runs"),
    Action("a", "a", "advance", "Advance: freeze this step's analysis"),
    Action("u", "u", "undo", "Undo the last advance or retune"),
    Action("U", "U", "undo_edit", "Take back the latest edit of a setting"),
    Action("E", "E", "pane('home', 'edits')", "List the edits since the last step"),
    Action("exclamation_mark", "!", "pane('home', 'warnings')", "Show all warnings and notes"),
    Action("K", "K", "acknowledge", "Acknowledge notes on what was assumed"),
    Action("W", "W", "pane('runs', 'going')", "Show the output of the runs that are going"),
    Action("D", "D", "design_some", "Design a chosen number of runs, of any configuration"),
    Action("A", "A", "auto", "Start or stop auto, which goes on after logout"),
    Action("m", "m", "method", "Choose this step's method"),
    Action("P", "P", "phase", "Start a new phase with the parameters that matter"),
    Action("N", "N", "inherit", "Start from another session's NROY"),
    Action("M", "M", "retune", "The model has changed: keep the runs so far apart, and retune"),
    Action("o", "o", "pane('home', 'options')", "Edit the method's options"),
    Action("L", "L", "pane('home', 'launcher')", "Edit the model's command and the launcher"),
    Action("t", "t", "pane('result', 'try')", "Try: tune by hand"),
    Action("v", "v", "view(1)", "Next view"),
    Action("V", "V", "pick_view", "Pick a view from a list"),
    Action("f", "f", "subject(1)", "Next metric or field"),
    Action("F", "F", "pick_subject", "Pick a metric or field from a list"),
    Action("tab", "tab", "figure", "Next figure on the page"),
    Action("z", "z", "zoom", "Show the figure alone, or all of them again"),
    Action("enter", "enter", "enter", "Edit the cell, or open the run or the tile"),
    Action("space", "space", "compare", "Mark runs or tiles, to compare them"),
    Action("S", "S", "sort", "Sort the table by this column"),
    Action("slash", "/", "filter", "Filter the table"),
    Action("plus,equals_sign", "+", "nudge(1)", "Raise the number, or the weight of the tile or date"),
    Action("minus", "-", "nudge(-1)", "Lower the number, or the weight of the tile or date"),
    Action("n", "n", "add", "Add a parameter, relation, target, period weight or scheduler option"),
    Action("delete", "delete", "remove", "Remove the parameter, relation, target or period weight"),
    Action("w", "w", "watch", "Watch the targets that are out of reach, instead of tuning them"),
    Action("r", "r", "retry", "Retry the run, or all that failed"),
    Action("p", "p", "repeat", "Plan replicates of the run, or a run at the tuning that is shown"),
    Action("c", "c", "cancel", "Cancel the run, or all that have not ended"),
    Action("x", "x", "include", "Leave the run out, or put it back"),
    Action("Y", "Y", "adopt", "Adopt the run as your tuning, or take that back"),
    Action("i", "i", "import", "Import a table of runs"),
    Action("e", "e", "export", "Export the runs, or the recommended parameters"),
    Action("s", "s", "save_picture", "Save this view as PNG or PDF"),
    Action("R", "R", "report", "Write the HTML report"),
    Action("g", "g", "guide", "Set the session up from your files"),
    Action("C", "C", "check", "Check the session for faults"),
    Action("T", "T", "take_over", "Take over a session that is locked"),
    Action("escape", "esc", "back", "Go back, clear the filter, or stop the work under way"),
    Action("colon", ":", "command_palette", "Search all actions"),
    Action("question_mark", "?", "help", "Explain this pane"),
    Action("q", "q", "leave", "Quit; runs go on"),
]
PANE_ACTIONS = [
    Action(str(n), str(n), f"pane('{pane}')", f"Go to {title}") for n, (pane, title) in enumerate(PANES.items(), 1)
]
# The rows and columns by which each key moves the cursor.
MOVES = {
    "up,k": (-1, 0),
    "down,j": (1, 0),
    "left": (0, -1),
    "right": (0, 1),
    "pageup": (-15, 0),
    "pagedown": (15, 0),
    "home": (-(10**9), 0),
    "end": (10**9, 0),
}
