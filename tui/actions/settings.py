"""Edits to session.yaml, made from the cell or the tile under the cursor."""

import re
from functools import partial
from typing import Any

from climtune.engine.base.errors import ClimtuneError
from climtune.engine.base.numerals import parse_number
from climtune.engine.views.figures import Cards, Map, Plot, Table
from climtune.sessions.guide.offers import TYPED_KEYS, typed_entry
from climtune.sessions.settings.yaml_edit import typed_value
from climtune.sessions.store import edits
from climtune.tui.actions.guide import add_targets
from climtune.tui.actions.guide.asking import problem_with
from climtune.tui.actions.host import Changes, Host
from climtune.tui.draw.maps import card_at
from climtune.tui.widgets import dialogs
from climtune.tui.widgets.lists import Choose, Pick

# + and - multiply or divide a number by this.
NUDGE = 1.25
# A longer message would open a window, which would get in the way of taking back the next edit.
LONGEST_REPORT = 150
# The weights that + and - step through, for a tile, a station or a date.
WEIGHTS = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32)


def _cell(app: Host) -> tuple[tuple[str, ...], str, list[str]] | None:
    """Return the path, the text and the choices of the setting under the cursor, or None if there is none."""
    figure = app.sheet.figure
    row = app.sheet.row
    k = app.sheet.cursor.column
    if not isinstance(figure, Table) or not row or not row.path or figure.columns[k].setting is None:
        return None
    column = figure.columns[k]
    return (*row.path, *filter(None, [column.setting])), row.cells[k], [*(column.choices or row.choices)]


def _problem(app: Host, changes: Changes) -> str:
    return problem_with(app, lambda: changes)


def edit(app: Host) -> None:
    """Edit the setting under the cursor: go to its next choice, or open an editor on its cell."""
    if not (cell := _cell(app)):
        app.say("Nothing to edit here. Move to a setting with the arrow keys.")
        return
    path, text, words = cell
    if words:
        now = app.setting(path, text).lower()
        after = words.index(now) + 1 if now in words else 0
        # A choice that the other settings do not allow is passed over, unless none is allowed.
        others = [word for word in (*words[after:], *words[:after]) if word != now]
        app.change({path: next((word for word in others if not _problem(app, {path: word})), others[0])})
    elif app.may_edit():

        def check(typed: str) -> str:
            try:
                return _problem(app, {path: typed_value(typed)})
            except ClimtuneError as error:
                return str(error)

        editor = dialogs.CellEditor(app.sheet.cell, app.setting(path, text), check)
        app.ask(editor, lambda typed: app.change({path: typed_value(typed)}))


def _weigh_tile(app: Host, cards: Cards, direction: int) -> None:
    if not (card := card_at(cards, app.sheet.cursor)):
        app.say(f"This {cards.noun} has no data.")
        return
    path = (*cards.weights, card.name)
    now = parse_number(app.setting(path, "1"))
    ahead = [weight for weight in WEIGHTS[::direction] if (weight - now) * direction > 0]
    if ahead:
        app.change({path: None if ahead[0] == 1 else ahead[0]})


def nudge(app: Host, direction: int) -> None:
    """Raise (direction 1) or lower (-1) the number or the weight under the cursor."""
    figure = app.sheet.figure
    if isinstance(figure, Map | Plot) and figure.cards and figure.cards.weights:
        _weigh_tile(app, figure.cards, direction)
        return
    if not (cell := _cell(app)):
        app.say("+ and - change the number in an editable cell, or the weight of a tile or a date in Biases.")
        return
    path, text, _ = cell
    try:
        value = parse_number(app.setting(path, text))
    except ValueError:
        app.say("That is no number. Press enter to edit it.")
        return
    if value:
        exponent = direction if value > 0 else -direction
        changed = float(f"{value * NUDGE**exponent:.3g}")
    else:
        changed = 0.1 * direction
    # A count cannot take a fraction, and steps by one.
    app.change({path: changed if not _problem(app, {path: changed}) else value + direction})


def _add_relation(app: Host, path: tuple[str, ...]) -> None:
    prompt = dialogs.Prompt("Add a relation, like a <= b", "", lambda typed: _problem(app, {path: typed.strip()}))
    app.ask(prompt, lambda typed: app.change({path: typed.strip()}))


def _add_option(app: Host) -> None:
    def changes(typed: str) -> Changes:
        name, _, value = re.sub(r"^-*([\w-]+)=", r"\1 ", typed.strip()).lstrip("-").partition(" ")
        return {("launcher", "options", name): value.strip() or []}

    def check(typed: str) -> str:
        return _problem(app, changes(typed)) if typed.strip(" -") else "Name an option."

    prompt = dialogs.Prompt("Add an option of the scheduler, like: time 04:00:00", "", check)
    app.ask(prompt, lambda typed: app.change(changes(typed)))


def _add_series(app: Host, taken: set[str]) -> None:
    def changes(typed: str) -> Changes:
        name, file, variable, obs, every = typed.split(maxsplit=4)
        observed = {"file": obs}
        if ":" in obs:
            observed["file"], _, observed["variable"] = obs.rpartition(":")
        return {("series", name): {"file": file, "variable": variable, "every": every.strip(), "obs": observed}}

    def check(typed: str) -> str:
        words = typed.split()
        if len(words) < 5:
            return "Give a name, a run's file, its variable, the observations, and an interval."
        return f'There is already a "{words[0]}".' if words[0] in taken else _problem(app, changes(typed))

    question = "Add a series: name file variable obs[:variable] every, like: gmst out.nc tas obs.csv:GMST 1 year"
    app.ask(dialogs.Prompt(question, "", check), lambda typed: app.change(changes(typed)))


def _add_period_weight(app: Host) -> None:
    names = list(app.session.workspace.settings.series)

    def ask(name: str) -> None:
        def changes(typed: str) -> Changes:
            period, weight = typed.strip().rsplit(maxsplit=1)
            return {("series", name, "period_weights", period): typed_value(weight)}

        def check(typed: str) -> str:
            if len(typed.split()) < 2:
                return "Give a period, a season or a level, and then its weight."
            try:
                return _problem(app, changes(typed))
            except ClimtuneError as error:
                return str(error)

        question = f"Weight a period of {name}, like: 1850 to 1900 0.5, or: DJF 2"
        app.ask(dialogs.Prompt(question, "", check), lambda typed: app.change(changes(typed)))

    if len(names) == 1:
        ask(names[0])
    else:
        app.ask(Choose("Weight a period of which series?", names), lambda k: ask(names[k]))


def add(app: Host) -> None:
    figure = app.sheet.figure
    if not isinstance(figure, Table) or not figure.section:
        app.say("Go to Params or Targets to add one.")
    elif app.may_edit():
        match figure.section:
            case "relations":
                _add_relation(app, ("relations", str(len(figure.rows))))
            case "fields":
                add_targets(app)
            case "series":
                _add_series(app, {row.cells[0] for row in figure.rows})
            case "period_weights":
                _add_period_weight(app)
            case "launcher":
                _add_option(app)
            case _:
                _add_named(app, figure.section, {row.cells[0] for row in figure.rows})


def _add_named(app: Host, section: str, taken: set[str]) -> None:
    def check(typed: str) -> str:
        return problem_with(app, partial(typed_entry, section, typed, taken))

    switch = ", name [choices] default" if section == "parameters" else ""
    question = f"Add to {section}: name {' '.join(TYPED_KEYS[section])}{switch}, or name = formula"
    app.ask(dialogs.Prompt(question, "", check), lambda typed: app.change(typed_entry(section, typed, taken)))


def remove(app: Host) -> None:
    figure = app.sheet.figure
    row = app.sheet.row
    if isinstance(figure, Table) and figure.section and row and app.may_edit():
        question = dialogs.Confirm(f'Remove "{row.cells[0]}" from session.yaml?', "The runs are kept as they are.")
        app.ask(question, lambda _: app.change({tuple(row.path): None}))


def undo_edit(app: Host) -> None:
    if app.may_edit():
        undone = edits.take_back(app.session.workspace)
        app.refresh_work()
        app.say(f"Took back: {undone.description}"[:LONGEST_REPORT], "good")


def acknowledge(app: Host) -> None:
    """Let the user tick the assumptions that are right, which then leave Trust. Taking a tick off brings one back."""

    def offer(answer: dict[str, Any]) -> None:
        notes = answer["notes"]
        if not notes:
            app.say("Nothing was assumed of the files.")
            return
        known = app.session.workspace.settings.acknowledged

        def take(ticked: list[int]) -> None:
            kept = [identity for identity in known if identity not in notes]
            app.change({("acknowledged",): [*kept, *(list(notes)[k] for k in ticked)] or None})

        options = [(text, identity in known) for identity, text in notes.items()]
        app.ask(Pick("Tick the assumptions that are right, and they leave Trust for good.", options), take)

    if app.may_edit():
        app.inquire("assumptions?", [], offer, lambda message: app.say(message, "bad"))
