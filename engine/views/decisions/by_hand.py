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


def _stops(parameter: Parameter, answer: Tuning) -> list[float]:
    """Return the positions at which a parameter can rest. They include its default and its value in the answer."""
    if parameter.choices:
        return [parameter.position(choice) for choice in parameter.choices]
    steps = np.arange(0, 1 + STEP / 2, STEP).clip(0, 1)
    even = parameter.to_unit(parameter.legal_values(parameter.from_unit(steps)))
    default = parameter.position(answer.study.default[parameter.name])
    at_answer = parameter.position(answer.parameters[parameter.name])
    required = np.array([default, at_answer])
    # An even stop gives way to a required one that is close to it, unless it is an end of the range.
    is_clear = np.abs(even[:, None] - required).min(axis=1) > STEP / 4
    is_end = (even == 0) | (even == 1)
    return np.unique([*even[is_clear | is_end], *required]).tolist()


def _moved(answer: Tuning, steering: Steering) -> Tuning:
    """Return the tuning at the sliders' positions.

    A parameter that is back at its default or at the answer has exactly that value.
    """
    study = answer.study
    values = {}
    for parameter in study.space.parameters:
        position = steering.get(parameter.name, parameter.position(answer.parameters[parameter.name]))
        known = (answer.parameters[parameter.name], study.default[parameter.name])
        exact = [value for value in known if parameter.position(value) == position]
        values[parameter.name] = exact[0] if exact else parameter.legal(float(f"{parameter.from_unit(position):.10g}"))
    return Tuning(study, study.space.completed(values))


def by_hand_page(answer: Tuning, field: str, steering: Steering) -> Page:
    """Return a slider for each parameter, and what is predicted there. `field` names the first picture."""
    here = _moved(answer, steering) if steering else answer
    rows = []
    for parameter in answer.study.space.parameters:
        position = steering.get(parameter.name, parameter.position(here.parameters[parameter.name]))
        rows.append(replace(parameter_gauge(parameter, here), stops=_stops(parameter, answer), position=position))
    sliders = Gauges("Move a parameter with ← →", rows, mark="here", point=dict(here.parameters))
    board = Board({"sliders": sliders, "errors": error_meters(here), **pictures(here, field)})
    top = board.beside((9, "sliders"), (11, "errors"))
    narrow = board.stack(top, board.beside((1, "picture 1"), (1, "picture 2")))
    wide = board.beside((1, board.stack("sliders", "errors")), (1, board.stack("picture 1", "picture 2")))
    return board.page({0: narrow, WIDE: wide if "picture 1" in board.figures else top}, [standing_line(here, answer)])
