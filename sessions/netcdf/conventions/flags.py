"""Quality flags, which mark single values of another variable as bad (CF conventions, section 3.5)."""

import re
from typing import Any, NamedTuple

import numpy as np

from climtune.sessions.netcdf.datasets import attribute

# As in the vocabularies of OceanSITES, Argo and QARTOD.
_BAD = re.compile(r"(^|_)(bad|fail(ed)?)(_|$)", re.I)


class QualityFlags(NamedTuple):
    """The variable that holds the flags, and those of its values that mean bad data."""

    name: str
    bad: list[float]


def quality_flags(dataset: Any, variable: Any) -> QualityFlags | None:
    """Return the flags that mark some of a variable's values as bad, or None if it has none."""
    for name in [*attribute(variable, "ancillary_variables").split(), f"{variable.name}_QC", f"{variable.name}_qc"]:
        flags = dataset.variables.get(name)
        if flags is None or flags.dimensions != variable.dimensions or "flag_values" not in flags.ncattrs():
            continue
        values = np.ravel(flags.getncattr("flag_values"))
        meanings = attribute(flags, "flag_meanings").split()
        if values.dtype.kind not in "fiu" or np.dtype(flags.dtype).kind not in "fiu" or len(values) != len(meanings):
            continue
        if bad := [float(value) for value, meaning in zip(values, meanings, strict=True) if _BAD.search(meaning)]:
            return QualityFlags(name, bad)
    return None
