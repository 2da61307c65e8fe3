"""The guide's first question: what to tune."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing
from climtune.sessions.guide import parameters, runs
from climtune.sessions.guide.offers import Changes, Offer, as_setting, taken_names, typed_entry
from climtune.sessions.readers.run_table import RunTable
from climtune.tui.actions.guide.asking import Guide, Next, in_turn, problem_with
from climtune.tui.widgets.dialogs import Prompt
from climtune.tui.widgets.lists import Choose

OMITTED = Offer("an entry that this file leaves out…", "parameters")


def case_launcher(guide: Guide, case: Path) -> Changes:
    keys = {"kind": "workflow", "preset": "cime", "case": as_setting(guide.workspace, case)}
    return {("launcher", key): value for key, value in keys.items()}


def _ask_for_omitted(guide: Guide, path: Path, then: Next) -> None:
    def entry(typed: str) -> Changes:
        return parameters.omitted_entry(guide.workspace, path, typed) if typed.strip() else {}

    def answered(typed: str) -> None:
        guide.app.change(entry(typed))
        if typed.strip():
            _ask_for_omitted(guide, path, then)
        else:
            then()

    question = f"An entry to add to {path.name}, as: group/name min max default. Leave it empty when you have all."
    guide.app.ask(Prompt(question, "", lambda typed: problem_with(guide.app, partial(entry, typed))), answered)


def _ask_for_choices(guide: Guide, listed: Changes, offer: Offer, then: Next) -> None:
    """Ask for a switch's other choices, since a file gives only the one that it holds."""

    def switch(typed: str) -> Changes:
        choices = list(dict.fromkeys([offer.block["default"], *typed.replace(",", " ").split()]))
        return {("parameters", offer.name): offer.block | {"choices": choices}, **listed} if typed.strip() else {}

    def answered(typed: str) -> None:
        guide.app.change(switch(typed))
        then()

    question = f"{offer.name} is {offer.block['default']} now. Its other choices, with blanks between them:"
    guide.app.ask(Prompt(question, "", lambda typed: problem_with(guide.app, partial(switch, typed))), answered)


def _from_file(guide: Guide, path: Path, then: Next) -> None:
    is_document = parameters.is_document(path)
    offers = parameters.parameter_offers(guide.workspace, path)
    if not offers and not is_document:
        raise InputError("The session has everything in that file already.")

    def take(ticked: list[Offer]) -> None:
        chosen = [offer for offer in ticked if offer is not OMITTED]
        listed = parameters.with_namelist(guide.workspace, path) if is_document else {}
        open_switches = [offer for offer in chosen if len(offer.block.get("choices", ())) == 1]
        complete: Changes = {("parameters", offer.name): offer.block for offer in chosen if offer not in open_switches}
        if complete:
            guide.app.change(complete | listed)
        last = partial(_ask_for_omitted, guide, path, then) if OMITTED in ticked else then
        in_turn(open_switches, partial(_ask_for_choices, guide, listed), last)

    guide.pick(f"Which parameters in {path.name} should be tuned?", [*offers, OMITTED] if is_document else offers, take)


def _from_case(guide: Guide, case: Path, then: Next) -> None:
    files = sorted(path for path in case.glob("user_nl_*") if path.is_file())
    if not files:
        raise InputError(f"{case.name} has no user_nl file. Run case.setup there first.")
    guide.app.change(case_launcher(guide, case))
    chooser = Choose("Each run will be a clone of this case. Which file has the parameters?", [f.name for f in files])
    guide.app.ask(chooser, lambda k: _from_file(guide, files[k], then))


def _from_runs(guide: Guide, path: Path, table: RunTable, then: Next) -> None:
    guide.runs = table
    guide.runs_file = path
    taken = taken_names(guide.workspace)
    offers = [
        replace(offer, label=f"{offer.name}: the session has it already", section="") if offer.name in taken else offer
        for offer in runs.column_offers(table)
    ]

    def take(chosen: list[Offer]) -> None:
        def with_defaults(k: int) -> None:
            defaults = runs.defaults_from(table, k - 1, [offer.name for offer in chosen]) if k else {}
            guide.app.change({("parameters", name, "default"): value for name, value in defaults.items()})
            then()

        guide.app.change({("parameters", offer.name): offer.block for offer in chosen})
        if chosen:
            chooser = Choose("Which run has the model's defaults?", ["none of them", *runs.run_names(table)])
            guide.app.ask(chooser, with_defaults)
        else:
            then()

    guide.pick(f"{path.name} is a table of runs. Which of its columns are parameters?", offers, take)


def ask_for_parameters(guide: Guide, then: Next) -> None:
    again = partial(ask_for_parameters, guide, then)

    def entry(typed: str) -> Changes:
        if len(typed.split()) < 2 or "/" in typed.split()[0]:
            raise InputError("There is no such file.")
        return typed_entry("parameters", typed, taken_names(guide.workspace))

    def take(typed: str) -> None:
        path = guide.path(typed)
        if not guide.exists(typed):
            guide.app.change(entry(typed))
            again()
        elif path.is_dir() and not parameters.is_case(path):
            raise InputError(f"{path.name} is a folder, and no CIME case. Name a file in it.")
        elif path.is_dir():
            _from_case(guide, path, again)
        elif not parameters.is_document(path) and (table := runs.table_of_runs(path)):
            _from_runs(guide, path, table, again)
        else:
            _from_file(guide, path, again)

    known = guide.workspace.settings.parameters
    which = f"So far: {listing(known)}. Another namelist" if known else "Your model's namelist"
    question = (
        f"1 of 4. {which}, a CIME case, a table of ranges, or a table of runs. Or type a parameter, as: "
        "name min max default."
    )
    guide.ask_path(question, take, then, check_other=lambda typed: problem_with(guide.app, partial(entry, typed)))
