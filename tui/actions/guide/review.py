"""Each proposed target is shown as a plot, and can be changed in any of its settings before it is accepted."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import number
from climtune.engine.views.figures import Page
from climtune.sessions.guide.offers import Changes, Offer, free_name, taken_names
from climtune.sessions.settings.fields import FieldSettings, Measured, Observations, SeriesSettings
from climtune.sessions.settings.objective import MetricSettings
from climtune.sessions.settings.yaml_edit import flow, typed_value
from climtune.tui.actions.guide.asking import Guide, Next, problem_with
from climtune.tui.widgets.dialogs import Prompt
from climtune.tui.widgets.lists import Choose
from climtune.tui.widgets.preview import Preview

_SCHEMAS: dict[str, type[Measured]] = {"metrics": MetricSettings, "fields": FieldSettings, "series": SeriesSettings}
# These come first in the list of settings. The others are in the manual.
EXAMPLES = {
    "name": "what the target is called",
    "tolerance": "the error that you accept, like 0.1",
    "obs_error": "the observations' error, like 0.05",
    "target": "like 240, or 0.5 to 1",
    "level": "like 850 hPa, 5 m or index 0",
    "levels": "like 0 to 3000 m by 100",
    "layer": "like [0, 700 m]",
    "every": "like 1 year, 5 days or cycle",
    "anomaly": "like 1850 to 1900, or cycle",
    "time": "mean, std, trend, max, min, last or p95",
    "period": "like [1980, 2010]",
    "skip": "the spin-up, like 1 year",
    "season": "like DJF",
    "region": "like land, nino34 or {lat: [-30, 30]}",
    "tiles": "their size in degrees",
    "weight": "how much it counts",
    "role": "tune or watch",
    "file": "in a run's folder; * stands for anything",
    "variable": "a name, or a formula like rsdt - rsut",
    "file_units": "the model's, if its label is wrong or missing",
    "obs.units": "the observations', if their label is wrong or missing",
    "obs.error": "the variable that holds their errors",
}
_HOLD_OUT = {
    "series": ("period", "Hold out a period, like 2005 to 2024; or all of it, with: all"),
    "fields": ("region", "Hold out a region, like land or nino34; or all of it, with: all"),
}


def _value(offer: Offer, key: str) -> Any:
    if key == "name":
        return offer.name
    outer, _, inner = key.rpartition(".")
    return (offer.block.get(outer, {}) if outer else offer.block).get(inner)


def _text(value: Any) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else flow(value)


def _with(offer: Offer, settings: dict[str, Any]) -> Offer:
    """Return the offer with these settings, where None removes one and "obs.units" is one of the observations'."""
    block = deepcopy(offer.block)
    for key, value in settings.items():
        outer, _, inner = key.rpartition(".")
        parent = block.setdefault(outer, {}) if outer else block
        if value is None:
            parent.pop(inner, None)
        else:
            parent[inner] = value
    return replace(offer, block=block)


def _keys(offer: Offer) -> list[str]:
    """Return every setting that this kind of target can have, with those in `EXAMPLES` first."""
    target_keys = [key for key in _SCHEMAS[offer.section].model_fields if key != "obs"]
    observed = [f"obs.{key}" for key in Observations.model_fields] if "obs" in offer.block else []
    known = ["name", *target_keys, *observed]
    return [*(key for key in EXAMPLES if key in known), *(key for key in known if key not in EXAMPLES)]


class _Review:
    """Takes the user through the offers one at a time, and calls `then` after the last."""

    def __init__(self, guide: Guide, sample: Path, offers: Sequence[Offer], then: Next) -> None:
        self.guide = guide
        self.app = guide.app
        self.sample = sample
        self.waiting = list(offers)
        self.total = len(offers)
        self.then = then

    def _named(self, offer: Offer) -> Offer:
        return replace(offer, name=free_name(offer.name, taken_names(self.guide.workspace)))

    def next(self) -> None:
        """Show the next waiting offer. Targets from a table have nothing to show, and are accepted as they are."""
        listed = [offer for offer in self.waiting if offer.sample is None and "file" not in offer.block]
        self.app.change({(offer.section, offer.name): offer.block for offer in listed})
        self.waiting = [offer for offer in self.waiting if offer not in listed]
        if self.waiting:
            self._show(self._named(self.waiting.pop(0)))
        else:
            self.then()

    def _show(self, offer: Offer) -> None:
        if "file" not in offer.block:
            notes = [f"{offer.name} is {number(offer.sample)} in the sample run.", f"Its settings: {flow(offer.block)}"]
            self._ask(offer, {"page": Page([], notes), "works": True})
            return

        def failed(message: str) -> None:
            self._ask(offer, {"page": Page([], [message]), "works": False})

        question = [str(self.sample), offer.section, offer.name, offer.block]
        self.app.inquire("preview?", question, partial(self._ask, offer), failed)

    def _ask(self, offer: Offer, answer: dict[str, Any]) -> None:
        actions: dict[str, tuple[str, Callable[[Offer], None]]] = {}
        if answer["works"]:
            actions["enter"] = "accept", self._accept
        actions["e"] = "edit a setting", self._choose_setting
        if offer.section == "metrics":
            actions["t"] = "target", self._ask_for_target
            actions["c"] = "constraint", self._ask_for_constraint
        actions["h"] = "hold out", self._hold_out
        actions["n"] = "not this", lambda _: self.next()
        if self.waiting and answer["works"]:
            actions["a"] = "accept all", self._accept_all
        held = f", holding out {_text(offer.block['hold_out'])}" if offer.block.get("hold_out") else ""
        role = {"watch": ", only watched", "constraint": ", a constraint"}.get(offer.block.get("role", ""), "")
        heading = f"Target {self.total - len(self.waiting)} of {self.total}: {offer.name}{role}{held}"
        dialog = Preview(heading, answer["page"], {key: what for key, (what, _) in actions.items()}, self.app.look)
        self.app.ask(dialog, lambda key: actions[key][1](offer))

    def _accept(self, offer: Offer) -> None:
        self.app.change({(offer.section, offer.name): offer.block})
        self.next()

    def _accept_all(self, offer: Offer) -> None:
        taken = taken_names(self.guide.workspace)
        changes: Changes = {}
        for accepted in [offer, *self.waiting]:
            name = free_name(accepted.name, taken)
            taken.add(name)
            changes[accepted.section, name] = accepted.block
        self.app.change(changes)
        self.then()

    def _prompt(self, offer: Offer, question: str, value: str, changed: Callable[[str], Offer]) -> None:
        def entry(typed: str) -> Changes:
            new = changed(typed)
            return {(new.section, new.name): new.block}

        prompt = Prompt(question, value, lambda typed: problem_with(self.app, partial(entry, typed)))
        self.app.ask(prompt, lambda typed: self._show(changed(typed)), partial(self._show, offer))

    def _choose_setting(self, offer: Offer) -> None:
        keys = _keys(offer)
        labels = [f"{key:<15} {_text(_value(offer, key)) or '-':<14} {EXAMPLES.get(key, '')}".rstrip() for key in keys]
        chooser = Choose(f"The settings of {offer.name}", labels)
        self.app.ask(chooser, lambda k: self._ask_for_setting(offer, keys[k]), partial(self._show, offer))

    def _ask_for_setting(self, offer: Offer, key: str) -> None:
        def changed(typed: str) -> Offer:
            if key != "name":
                return _with(offer, {key: typed_value(typed)})
            if not typed.strip() or typed.strip() in taken_names(self.guide.workspace):
                raise InputError("Give a name that the session does not have yet.")
            return replace(offer, name=typed.strip())

        self._prompt(offer, f"{key}: {EXAMPLES.get(key, 'as in session.yaml')}", _text(_value(offer, key)), changed)

    def _ask_for_target(self, offer: Offer) -> None:
        def changed(typed: str) -> Offer:
            if len(words := typed.split()) != 2:
                raise InputError("Give two numbers.")
            return _with(offer, {"target": words[0], "tolerance": words[1], "role": None})

        self._prompt(offer, "Its target and the error that you accept, like: 240 1", "", changed)

    def _ask_for_constraint(self, offer: Offer) -> None:
        def changed(typed: str) -> Offer:
            return _with(offer, {"target": typed_value(typed), "role": "constraint", "tolerance": None})

        self._prompt(offer, "The range in which it must lie, like: 2.5 to 4, or [0, null]", "", changed)

    def _hold_out(self, offer: Offer) -> None:
        part, question = _HOLD_OUT.get(offer.section, ("", "To hold it out of the tuning, type: all"))

        def changed(typed: str) -> Offer:
            text = typed.strip()
            if text in ("", "all"):
                return _with(offer, {"hold_out": True if text else None})
            return _with(offer, {"hold_out": {part or "part": typed_value(text)}})

        self._prompt(offer, f"{question}. Leave it empty to tune to everything.", "", changed)


def review(guide: Guide, sample: Path, offers: Sequence[Offer], then: Next) -> None:
    _Review(guide, sample, offers, then).next()
