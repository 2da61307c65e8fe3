"""The loss, emulated through its residuals.

The emulators are of the metrics, or of principal components where those are many, and depend on the runs alone. The
weights come after: with emulated outputs z, the loss is |A z + b|² + rest.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climtune.engine.arrays import Floats
from climtune.engine.components import Components
from climtune.engine.emulators.bank import FEWEST_RUNS, Bank
from climtune.engine.errors import WorkError
from climtune.engine.memo import digest
from climtune.engine.misfit import field_weights, metric_scales
from climtune.engine.study import Study
from climtune.engine.surrogate import FIT_VERSION

MOST_METRICS = 40
MOST_MODES = 12
VARIANCE_KEPT = 0.9995


@dataclass(frozen=True)
class Block:
    """Some of the loss's terms, as `outputs` (runs, k) @ `patterns` (k, terms) + `offset`."""

    outputs: Floats
    patterns: Floats
    offset: Floats


def _reduced(
    study: Study, name: str, values: Floats, scales: Floats, weights: Floats, observed: Floats, most: int
) -> Block:
    has = np.isfinite(values).any(axis=1)
    filled = np.where(np.isnan(values[has]), np.nanmean(values[has], axis=0), values[has])
    basis = study.memo.get(f"residuals of {name}", digest(filled, scales), partial(Components.of, filled, scales))
    modes = min(basis.modes_for(VARIANCE_KEPT), most)
    outputs = np.full((len(values), modes), np.nan)
    outputs[has] = basis.scores[:, :modes]
    return Block(outputs, basis.patterns[:modes] / scales * weights, (basis.mean - observed) * weights)


def _blocks(study: Study) -> Iterator[Block]:
    enough = np.isfinite(study.outputs).sum(axis=0) >= FEWEST_RUNS
    columns = [k for k, t in enumerate(study.targets) if t.value is not None and not t.watched and enough[k]]
    values, targets = study.outputs[:, columns], np.array([study.targets[k].value for k in columns], dtype=float)
    weights = np.sqrt([study.targets[k].weight for k in columns]) / metric_scales(study)[columns]
    if len(columns) > MOST_METRICS:
        spread = np.nanstd(values, axis=0)
        yield _reduced(study, "metrics", values, 1 / np.where(spread > 0, spread, 1), weights, targets, MOST_METRICS)
    elif columns:
        yield Block(values, np.diag(weights), -targets * weights)
    for f in study.fields:
        if not f.watched and f.has.sum() >= FEWEST_RUNS:
            yield _reduced(
                study, f"field {f.name}", f.values, np.sqrt(f.area), field_weights(study, f), f.observed, MOST_MODES
            )


@dataclass(frozen=True)
class EmulatedLoss:
    """Its methods take points of the tuned parameters' unit cube."""

    bank: Bank
    key: str
    a: Floats
    b: Floats
    rest: float
    inputs: Callable[[Floats], Floats]

    @classmethod
    def of(cls, study: Study) -> "EmulatedLoss":
        from scipy.linalg import block_diag

        study.need_runs(FEWEST_RUNS, "An emulator")
        blocks = [block for block in _blocks(study) if block.outputs.size]
        if not any(block.patterns.any() for block in blocks):
            raise WorkError("No tuned metric or field has values from enough runs. Check them in session.yaml.")
        outputs = np.hstack([block.outputs for block in blocks])
        key = digest("residuals", FIT_VERSION, study.unit, outputs)
        arrays = partial(study.memo.shelved, key, lambda: Bank.fit("gp", study.unit, outputs).to_arrays())
        bank = study.memo.get("residual bank", key, lambda: Bank.from_arrays(arrays()))
        factors = [np.linalg.qr(block.patterns.T) for block in blocks]
        along = [q.T @ block.offset for block, (q, _) in zip(blocks, factors, strict=True)]
        rest = sum(
            float(((block.offset - q @ part) ** 2).sum())
            for block, (q, _), part in zip(blocks, factors, along, strict=True)
        )
        return cls(
            bank,
            key,
            block_diag(*(r for _, r in factors)),
            np.concatenate(along),
            rest,
            study.space.mapping_to(study.inputs),
        )

    @cached_property
    def sizes(self) -> Floats:
        """What a unit of variance in each output adds to the loss."""
        return (self.a**2).sum(axis=0)

    def residuals(self, outputs: Floats) -> Floats:
        return outputs @ self.a.T + self.b

    def __call__(self, unit: Floats) -> Floats:
        """The loss of the emulators' mean."""
        return (self.residuals(self.bank.mean(self.inputs(unit))) ** 2).sum(axis=1) + self.rest
