"""The guided set-up: a few questions that fill a session from the files that the user has.

Each answer is saved as it is given, so leaving half way loses nothing. An empty answer skips a question. The guide only
adds: whatever the session has already stays as it is.
"""

from functools import partial

from climtune.tui.actions.guide.asking import Guide
from climtune.tui.actions.guide.parameters import ask_for_parameters
from climtune.tui.actions.guide.running import ask_how_to_run
from climtune.tui.actions.guide.targets import ask_for_output
from climtune.tui.actions.host import Host


def start(app: Host) -> None:
    if app.may_edit():
        guide = Guide(app)
        question = "2 of 4. One run's output (NetCDF, a table or metrics.json), or a table of targets."
        ask_for_parameters(guide, partial(ask_for_output, guide, question, partial(ask_how_to_run, guide)))


def add_targets(app: Host) -> None:
    ask_for_output(Guide(app), "To add a target: a file that one run wrote.", lambda: None)
