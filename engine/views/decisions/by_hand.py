"""Tuning by hand: the user moves the parameters, and the emulator says what follows."""

from dataclasses import replace

import numpy as np

from climtune.engine.decisions.tuning import Tuning
from climtune.engine.space import Parameter
from climtune.engine.views.decisions.panels import error_meters, parameter_gauge, pictures, standing_line
from climtune.engine.views.figures import WIDE, Board, Gauges, Page, Steering

HELP = (
    "Tune by hand, starting from the answer. Every figure is the emulator's prediction for the values shown, and ± is "
    "one standard deviation of what a run there would give. A point is ruled out if it breaks a relation, a "
    "constraint or a frozen wave, or if the model tends to fail there. It is far from any run if the nearest is "
    "further away than any run is from its own neighbour.\n↑ and ↓ choose a parameter, and ← and → move it. enter "
    "plans a run here, f shows the next map or series, and esc goes back to the answer."
)
# A key moves a real parameter by this share of its range.
STEP = 0.025


def _stops(p: Parameter, answer: Tuning) -> list[float]:
    """Return the positions at which a parameter can rest. They include its default and its value in the answer."""
    if p.choices:
        return [p.position(choice) for choice in p.choices]
    even = p.to_unit(p.legal_values(p.from_unit(np.arange(0, 1 + STEP / 2, STEP).clip(0, 1))))
    own = np.array([p.position(answer.study.default[p.name]), p.position(answer.parameters[p.name])])
    apart = np.abs(even[:, None] - own).min(axis=1) > STEP / 4
    return np.unique([*even[apart | (even == 0) | (even == 1)], *own]).tolist()


def _moved(answer: Tuning, steering: Steering) -> Tuning:
    """A parameter that is back at its default or at the answer has exactly that value."""
    study = answer.study
    values = {}
    for p in study.space.parameters:
        position = steering.get(p.name, p.position(answer.parameters[p.name]))
        exact = [value for value in (answer.parameters[p.name], study.default[p.name]) if p.position(value) == position]
        values[p.name] = exact[0] if exact else p.legal(float(f"{p.from_unit(position):.10g}"))
    return Tuning(study, study.space.completed(values))


def by_hand_page(answer: Tuning, field: str, steering: Steering) -> Page:
    here = _moved(answer, steering) if steering else answer
    rows = []
    for p in answer.study.space.parameters:
        position = steering.get(p.name, p.position(here.parameters[p.name]))
        rows.append(replace(parameter_gauge(p, here), stops=_stops(p, answer), position=position))
    sliders = Gauges("Move a parameter with ← →", rows, mark="here", point=dict(here.parameters))
    board = Board({"sliders": sliders, "errors": error_meters(here), **pictures(here, field)})
    top = board.beside((9, "sliders"), (11, "errors"))
    narrow = board.stack(top, board.beside((1, "picture 1"), (1, "picture 2")))
    wide = board.beside((1, board.stack("sliders", "errors")), (1, board.stack("picture 1", "picture 2")))
    return board.page({0: narrow, WIDE: wide if "picture 1" in board.figures else top}, [standing_line(here, answer)])
