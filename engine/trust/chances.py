"""How draws of the parameters are shared between the choices of each switch."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.values import value_text
from climtune.engine.space import Space, cells


def chances(space: Space, draws: Floats) -> dict[str, dict[str, float]]:
    """Return the share of the draws that has each choice, by switch and by choice."""
    shares = {}
    for j, switch in space.switches.items():
        counts = np.bincount(cells(draws[:, j], len(switch.choices)), minlength=len(switch.choices))
        shares[switch.name] = dict(zip(map(value_text, switch.choices), (counts / len(draws)).tolist(), strict=True))
    return shares
