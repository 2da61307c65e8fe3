"""Actions on the session. Each asks what it must, and hands the work to the worker."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from climtune.engine.base.words import count, listing
from climtune.engine.methods import METHODS
from climtune.tui.actions.host import Host
from climtune.tui.draw.plain import adopted_line, change_lines, retuned_line, undone_line, wrote_line
from climtune.tui.widgets import dialogs
from climtune.tui.widgets.lists import Choose
from climtune.tui.widgets.paths import PathPrompt, typed_path

# What to say when each call has succeeded.
OUTCOMES: dict[str, Callable[[dict[str, Any]], str]] = {
    "design": lambda r: f"Planned {count(len(r['runs']), 'run')}.",
    "launch": lambda r: f"Launched {count(len(r['launched']), 'run')}. They go on if you quit.",
    "retry": lambda r: f"Launched {count(len(r['launched']), 'run')} again.",
    "advance": lambda r: f"Step {r['step']} is frozen: {r['headline']}.",
    "undo": undone_line,
    "retune": retuned_line,
    "cancel": lambda r: f"Cancelled {count(len(r['cancelled']), 'run')}.",
    "import_runs": lambda r: f"Added {count(len(r['added']), 'run')} and updated {len(r['updated'])}.",
    **dict.fromkeys(("export", "report", "plot"), wrote_line),
    "adopt": adopted_line,
    "check": lambda r: "\n".join(["No faults found.", *r["facts"], *change_lines(r)]),
    "stop": lambda _: "auto will stop.",
    "inherit": lambda r: f"Took over {count(r['waves'], 'wave')}.",
    "phase": lambda r: f"Now tuning {listing(r['kept'])}. Press n in Params to add others.",
    "unlock": lambda _: "The session is yours.",
}


def _selected(app: Host) -> str:
    """Return the id of the run under the cursor, or of the one whose page this is. It is empty if there is none."""
    row = app.sheet.row
    if app.state.view.name == "one run":
        return app.state.subject
    return row.key if row else ""


def _spend(app: Host, verb: str, runs: int, then: Callable[[], None]) -> None:
    """Show what so many runs would cost, and call `then` if the user agrees."""
    cost = app.session.estimate(runs)
    detail = "\n\n".join([cost["sentence"], *cost["warnings"]])
    app.ask(dialogs.Confirm(f"{verb} {count(runs, 'run')}?", detail), lambda _: then())


def launch(app: Host) -> None:
    if not (planned := app.session.workspace.ledger.having("planned")):
        app.say("No run is planned. Press d to design some.")
    elif app.may_write():
        _spend(app, "Launch", len(planned), lambda: app.do("launch"))


def advance(app: Host) -> None:
    from climtune.sessions.store.ledger import ACTIVE

    ledger = app.session.workspace.ledger
    if unfinished := [run.id for run in ledger.having("planned", *ACTIVE) if run.step == ledger.step]:
        question = f"Freeze step {ledger.step} with {count(len(unfinished), 'run')} unfinished?"
        detail = f"It would go without {listing(unfinished)}. Their results would count from the next step on."
        app.ask(dialogs.Confirm(question, detail), lambda _: app.do("advance"))
    else:
        app.do("advance")


def retry(app: Host) -> None:
    from climtune.sessions.store.ledger import UNSUCCESSFUL

    failed = [run.id for run in app.session.workspace.ledger.having(*UNSUCCESSFUL)]
    runs = [_selected(app)] if _selected(app) in failed else failed
    if not runs:
        app.say("No run has failed.")
    elif app.may_write():
        _spend(app, "Retry", len(runs), lambda: app.do("retry", *runs))


def cancel(app: Host) -> None:
    from climtune.sessions.store.ledger import ACTIVE

    unfinished = [run.id for run in app.session.workspace.ledger.having("planned", *ACTIVE)]
    runs = [_selected(app)] if _selected(app) in unfinished else unfinished
    if not runs:
        app.say("No run is planned, queued or running.")
    elif app.may_write():
        what = runs[0] if len(runs) == 1 else f"all {len(runs)} runs that have not ended"
        app.ask(
            dialogs.Confirm(f"Cancel {what}?", "A cancelled run can be retried."),
            lambda _: app.do("cancel", *runs),
        )


def include(app: Host) -> None:
    from climtune.sessions.outputs.pool import left_out

    if run := _selected(app):
        app.do("include", run, included=run in left_out(app.session.workspace))
    else:
        app.say("Go to Runs, and put the cursor on a run.")


def adopt(app: Host) -> None:
    adopted = app.session.workspace.ledger.adopted
    run = _selected(app) or adopted
    if not run:
        app.say("Go to Runs, and put the cursor on the run to adopt.")
    elif run == adopted:
        question = dialogs.Confirm(f"Stop using {run} as your tuning?", "Export will write the answer again.")
        app.ask(question, lambda _: app.do("adopt"))
    else:
        app.do("adopt", run)


def show_log(app: Host, run: str) -> None:
    record = app.session.workspace.run(run)
    heading = f"{run}: {record.state}"
    if record.reason:
        heading += f", {record.reason}"
    app.ask(dialogs.Reader(heading, app.session.log(run) or "This run has no log.", from_end=True))


def _check_count(typed: str) -> str:
    return "" if typed.strip().isdecimal() and len(typed) < 9 and int(typed) else "Give a whole number above 0."


def design_some(app: Host) -> None:
    def ask(configuration: str | None) -> None:
        prompt = dialogs.Prompt("How many runs?", "", _check_count)
        app.ask(prompt, lambda typed: app.do("design", runs=int(typed), configuration=configuration))

    if names := list(app.session.workspace.settings.configurations):
        app.ask(Choose("Of which configuration?", ["the model itself", *names]), lambda k: ask([None, *names][k]))
    else:
        ask(None)


def repeat(app: Host) -> None:
    if run := _selected(app):
        prompt = dialogs.Prompt(f"How many replicates of {run}?", "3", _check_count)
        app.ask(prompt, lambda typed: app.do("design", runs=int(typed), repeat=run))
    else:
        app.say("Go to Runs, and put the cursor on a run.")


def auto(app: Host) -> None:
    def start(typed: str) -> None:
        _spend(app, "Let auto launch at most", int(typed), lambda: app.do("auto", budget=int(typed), detach=True))

    if (app.state.standing["holder"] or [""])[0] == "auto":
        app.ask(dialogs.Confirm("Stop auto?", "Runs that have started go on."), lambda _: app.do("stop"))
    elif app.may_write():
        app.ask(
            dialogs.Prompt("auto designs, launches and advances by itself. Its budget, in runs:", "", _check_count),
            start,
        )


def method(app: Host) -> None:
    names = list(METHODS)
    now = app.state.standing.get("method")
    options = [f"{name:<11}{entry.summary}" for name, entry in METHODS.items()]
    chooser = Choose("The method for this step", options, names.index(now) if now in names else 0)
    app.ask(chooser, lambda index: app.do("choose", names[index]))


def import_(app: Host) -> None:
    def words(typed: str) -> tuple[list[str], str | None]:
        parts = shlex.split(typed)
        tables = [str(Path(part).expanduser()) for part in parts if "{run}" not in part]
        outputs = next((part for part in parts if "{run}" in part), None)
        return tables, outputs

    def check(typed: str) -> str:
        try:
            tables = words(typed)[0]
            for table in tables:
                if not Path(table).is_file():
                    return f"There is no file {table}."
            return "" if tables else "Name a table."
        except (ValueError, RuntimeError, OSError) as error:
            return f"{error}."

    def take(typed: str) -> None:
        tables, outputs = words(typed)
        app.do("import_runs", *tables, outputs=outputs)

    heading = "Tables to import, and then perhaps the runs' folders, like runs/{run}"
    app.ask(dialogs.Prompt(heading, "", check), take)


def ask_for_file(app: Host, heading: str, name: str, then: Callable[[str], None]) -> None:
    """Ask for a file to write, and call `then` with its path.

    A relative path is taken from the session's folder. A file is replaced only once the user agrees.
    """

    def chosen(typed: str) -> None:
        path = app.folder / typed_path(typed)
        if path.exists():
            app.ask(dialogs.Confirm("Replace this file?", str(path)), lambda _: then(str(path)))
        else:
            then(str(path))

    app.ask(PathPrompt(heading, [app.folder], name, lambda typed: "" if typed.strip() else "Name a file."), chosen)


def export(app: Host) -> None:
    heading = (
        "Export the runs as .csv or .nc, or the result as .yaml, .json, .nml or, to a folder, in the model's own files"
    )
    if app.state.place.pane != "result":
        name = "runs.csv"
    elif app.state.standing.get("files"):
        name = "tuned"
    else:
        name = "tuned.yaml"
    ask_for_file(app, heading, name, lambda path: app.do("export", path))


def report(app: Host) -> None:
    ask_for_file(app, "Write the report to", "report.html", lambda path: app.do("report", path))


def save_picture(app: Host) -> None:
    pane, view, subject = app.state.at
    if not app.state.page.figures:
        app.say("There is nothing here to save.")
        return
    name = re.sub(r"\W+", "-", f"{view} {subject}").strip("-")
    ask_for_file(
        app,
        "Save this view as .png, .pdf or .svg",
        f"{name}.png",
        lambda path: app.do("plot", f"{pane}/{view}", path, subject),
    )


def retune(app: Host) -> None:
    detail = "The runs so far are kept apart from new ones, and still teach the emulators. u undoes it."
    if app.may_write():
        app.ask(dialogs.Confirm("Has the model changed?", detail), lambda _: app.do("retune"))


def take_over(app: Host) -> None:
    if holder := app.state.standing["holder"]:
        detail = f"The {holder[1]} has it, and will be left read-only. Its runs go on."
        app.ask(dialogs.Confirm("Take over the session?", detail), lambda _: app.do("unlock"))
    else:
        app.say("The session is not locked by anyone else.")


def inherit(app: Host) -> None:
    app.ask(
        PathPrompt("The session from whose NROY to start", [Path()]),
        lambda typed: app.do("inherit", str(typed_path(typed))),
    )


def _offer_to_watch(app: Host, names: list[str]) -> None:
    if not names:
        app.say("No target is out of reach. To watch one all the same, change its role in Targets.")
        return
    settings = app.session.workspace.settings
    blocks = {name: block for block in ("series", "fields", "metrics") for name in getattr(settings, block)}
    detail = "The model cannot come near, and trying drags the other targets. A watched target is still shown."
    question = dialogs.Confirm(f"Watch {listing(names)} instead of tuning to that?", detail)
    app.say("")
    app.ask(question, lambda _: app.change({(blocks[name], name, "role"): "watch" for name in names}))


def report_back(app: Host, call: str, result: dict[str, Any]) -> None:
    """Tell the user how a call ended. A suggested phase or an analysis leads to a question instead."""
    if call == "analyse":
        _offer_to_watch(app, result["out_of_reach"])
    elif call == "phase" and result["dry_run"]:
        kept, fixed = (listing(result[key], 30) or "nothing" for key in ("kept", "fixed"))
        detail = f"Keep tuning {kept}, and fix {fixed} at the best run, {result['best_run']}."
        app.say("")
        app.ask(dialogs.Confirm("Start a new phase?", detail), lambda _: app.do("phase", *result["kept"]))
    else:
        notes = [] if call in ("launch", "retry", "advance") else result.get("warnings", [])
        app.say(" ".join([OUTCOMES[call](result) if call in OUTCOMES else "", *notes]), "good")
