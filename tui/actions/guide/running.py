"""The guide's last questions: how the model is run, whether to import runs, and the method."""

from functools import partial

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count
from climtune.engine.methods import METHODS
from climtune.engine.methods.advice import advise
from climtune.sessions.guide.parameters import is_case
from climtune.sessions.settings.launcher import LAUNCHERS
from climtune.tui.actions.guide.asking import Guide
from climtune.tui.actions.guide.parameters import case_launcher
from climtune.tui.widgets.dialogs import Prompt
from climtune.tui.widgets.lists import Choose

CIME = "clones of a CIME case"
# Each way to run, with its kind of launcher and its preset.
PLACES = {
    **{kind: (kind, None) for kind in LAUNCHERS if kind != "workflow"},
    CIME: ("workflow", "cime"),
    "a cylc workflow, which the command starts": ("workflow", "cylc"),
    "payu, which the command starts": ("workflow", "payu"),
}
DONE = "Set up. Check the ranges here, the targets in 3 and the launcher with L. C checks it all."


def ask_how_to_run(guide: Guide) -> None:
    """Ask for the model's command and launcher, unless it is a CIME case, which needs neither."""

    def take(typed: str) -> None:
        guide.app.change({("model", "command"): typed.strip()} if typed.strip() else {})
        _ask_where(guide)

    if guide.workspace.settings.launcher.case:
        _offer_import(guide)
        return
    question = "3 of 4. The command that runs the model in a run's folder, like: bash {{session}}/run.sh"
    guide.app.ask(Prompt(question, guide.app.setting(("model", "command"), "")), take)


def _ask_where(guide: Guide) -> None:
    launcher = guide.workspace.settings.launcher
    now = launcher.kind, launcher.preset
    places = PLACES if now in PLACES.values() else {"as it is now": now, **PLACES}

    def chosen(k: int) -> None:
        name, (kind, preset) = list(places.items())[k]
        if name == CIME:
            guide.ask_path("The folder of your CIME case, which is built and runs.", take_case, again)
            return
        guide.app.change({} if (kind, preset) == now else {("launcher", "kind"): kind, ("launcher", "preset"): preset})
        _offer_import(guide)

    def take_case(typed: str) -> None:
        if not is_case(guide.path(typed)):
            raise InputError("That is no CIME case, since it has no env_case.xml.")
        guide.app.change(case_launcher(guide, guide.path(typed)))
        _offer_import(guide)

    again = partial(_ask_where, guide)
    guide.app.ask(Choose("4 of 4. Where should it run?", list(places), list(places.values()).index(now)), chosen)


def _offer_import(guide: Guide) -> None:
    if guide.runs is None or not guide.workspace.settings.tuned:
        _offer_method(guide, importing=False)
        return
    where = f", with their output from {guide.outputs}" if guide.outputs else ""
    question = f"Import the {count(len(guide.runs.rows), 'run')} in {guide.runs_file.name}{where}?"
    guide.app.ask(Choose(question, ["yes", "no"]), lambda k: _offer_method(guide, importing=not k))


def _offer_method(guide: Guide, importing: bool) -> None:
    app = guide.app
    settings = guide.workspace.settings
    advised, why = advise(max(len(settings.tuned), 1), bool(settings.vectors), settings.budget)
    names = [advised, *(name for name in METHODS if name != advised)]

    def finish(k: int) -> None:
        if guide.workspace.ledger.method:
            app.do("choose", names[k])
        else:
            app.change({("method",): names[k]})
        if importing:
            app.do("import_runs", str(guide.runs_file), outputs=guide.outputs)
        app.state.place.pane = "params"
        app.say(DONE, "good")

    options = [f"{name:<11}{METHODS[name].summary}" for name in names]
    app.ask(Choose(f"The method. The advice is {advised}. {why}", options), finish)
