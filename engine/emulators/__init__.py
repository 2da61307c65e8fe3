"""Statistical stand-ins for the model. Adding one takes a module and a line in `EMULATORS`."""

from typing import TYPE_CHECKING

from climtune.engine.base.loading import load

if TYPE_CHECKING:
    from climtune.engine.emulators.contract import Regressor

EMULATORS = {
    "gp": "kinds.gp:GaussianProcess",
    # Frozen steps have the default under this name too, where it learnt from other configurations.
    "related": "kinds.gp:GaussianProcess",
    "modes": "kinds.gp:ModeProcess",
    "projection": "kinds.projection:Projection",
    "htexplo": "kinds.htexplo:Htexplo",
    "nonstationary": "kinds.nonstationary:Nonstationary",
    "icon": "kinds.icon:Icon",
    "linear": "kinds.linear:Linear",
    "lasso": "kinds.linear:Lasso",
    "forest": "kinds.forest:Forest",
}


def emulator_class(kind: str) -> "type[Regressor]":
    return load(__name__, EMULATORS[kind])
