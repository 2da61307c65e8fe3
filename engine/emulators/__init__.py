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
    "htexplo": "kinds.htexplo:Htexplo",
    "nonstationary": "kinds.nonstationary:Nonstationary",
    "icon": "kinds.icon:Icon",
    "linear": "kinds.linear:Linear",
    "lasso": "kinds.linear:Lasso",
    "forest": "kinds.forest:Forest",
}
# The kind under which outputs are saved that are combinations of others. It cannot be fitted by itself.
PROJECTION = "projection"


def emulator_class(kind: str) -> "type[Regressor]":
    return load(__name__, "kinds.projection:Projection" if kind == PROJECTION else EMULATORS[kind])
