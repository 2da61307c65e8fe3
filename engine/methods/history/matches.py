"""The objective, as what a wave asks of its emulators.

A weight w divides an error by √w, and a regional weight divides it by itself.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from climtune.engine.emulators.components import owner
from climtune.engine.objective.field_targets import weighted_components
from climtune.engine.objective.loss import decorrelation
from climtune.engine.objective.waves import Match
from climtune.engine.study import Study, Target


def _plain(target: Target) -> Match:
    assert target.value is not None
    span = [end if np.isfinite(end) else None for end in target.span] if target.span else ()
    return Match(target.name, target.value, 0.0 if target.constrains else target.sd**2 / target.weight, span)


def _correlated(study: Study, due: Sequence[Target]) -> Iterator[Match]:
    """Yield a match for each metric with correlated errors, as a mix of those metrics whose error is independent."""
    due = [target for target in due if target.name in study.covariance.names and not target.span]
    names = [target.name for target in due]
    _, mixing = decorrelation(study, [study.column[target.name] for target in due])
    sd = np.array([target.sd / np.sqrt(target.weight) for target in due])
    for k, row in enumerate(mixing * sd[:, None] / sd):
        value = float(row @ np.array([target.value for target in due], dtype=float))
        yield Match(names[k], value, float(sd[k] ** 2), mix=dict(zip(names, row.tolist(), strict=True)))


def _regional(study: Study, emulated: Sequence[str]) -> Iterator[Match]:
    """Yield a match for each component of the fields with regional weights, as a mix that applies those weights."""
    for field in (field for field in study.tuned_fields if (field.factors != 1).any()):
        parts = [
            t
            for t in study.targets
            if t.name != field.name and owner(t.name, study) == field.name and t.name in emulated
        ]
        if parts:
            mixes, values, extra_variances = weighted_components(study, field, len(parts))
            for t, row, value, extra in zip(
                parts, mixes.tolist(), values.tolist(), extra_variances.tolist(), strict=True
            ):
                variance = (field.obs_error**2 + t.tolerance**2 + extra) / field.weight
                yield Match(t.name, value, variance, mix=dict(zip((part.name for part in parts), row, strict=True)))


def matches(study: Study, due: Sequence[Target], emulated: Sequence[str]) -> tuple[Match, ...]:
    """Return a match for each target that is due. The study must have its fields' components among its targets."""
    mixed = {match.name: match for match in (*_correlated(study, due), *_regional(study, emulated))}
    return tuple(mixed.get(target.name) or _plain(target) for target in due)
