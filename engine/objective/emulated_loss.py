"""The loss, emulated through its residuals.

The emulators are of the metrics, or of principal components where those are many, and depend on the runs alone. The
weights come after: with emulated outputs z, the loss is |A z + b|² + rest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.emulators.bank import FEWEST_RUNS, Bank, standardisation
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.kinds.gp import GaussianProcess
from climtune.engine.emulators.surrogate import FIT_VERSION
from climtune.engine.objective.loss import field_weights, metric_scales
from climtune.engine.study import Study

MOST_METRICS = 40
MOST_MODES = 12
VARIANCE_KEPT = 0.9995
# The share of the runs that count as near the optimum.
NEAR = 0.6


@dataclass(frozen=True)
class Block:
    """Some of the loss's terms, as `outputs` (runs, k) @ `patterns` (k, terms) + `offset`."""

    outputs: Floats
    patterns: Floats
    offset: Floats
    reduced: bool = False


def _reduced(
    study: Study, name: str, values: Floats, scales: Floats, weights: Floats, observed: Floats, most: int
) -> Block:
    has = np.isfinite(values).any(axis=1)
    filled = np.where(np.isnan(values[has]), np.nanmean(values[has], axis=0), values[has])
    basis = study.memo.get(f"residuals of {name}", digest(filled, scales), partial(Components.of, filled, scales))
    modes = min(basis.modes_for(VARIANCE_KEPT), most)
    outputs = np.full((len(values), modes), np.nan)
    outputs[has] = basis.scores[:, :modes]
    return Block(outputs, basis.patterns[:modes] / scales * weights, (basis.mean - observed) * weights, reduced=True)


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


def _doubt(study: Study, blocks: Sequence[Block]) -> Floats | None:
    """Runs whose climate is far from that of the last optimum tried may count for less.

    Otherwise a few wild runs, of a model that is far from linear, would set the fit just where it must be finest.
    """
    if not (tried := [i for i, run in enumerate(study.done) if run.label == "optimum"]):
        return None
    away = np.zeros(len(study.done))
    for block in blocks:
        squares, spread = (
            np.nan_to_num(block.outputs - block.outputs[tried[-1]]) ** 2,
            np.nanvar(block.outputs, axis=0) + 1e-300,
        )
        away += squares.sum(axis=1) / spread.sum() if block.reduced else (squares / spread).mean(axis=1)
    return 1 + np.minimum(away / (np.quantile(away, NEAR) + 1e-12), 1e3) ** 2


def _fit(x: Floats, y: Floats, doubt: Floats | None) -> Bank:
    centre, scale = standardisation(y)
    return Bank(["gp"] * y.shape[1], GaussianProcess.fit_all(x, (y - centre) / scale, doubt), centre, scale)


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
        doubt = _doubt(study, blocks)
        key = digest("residuals", FIT_VERSION, study.unit, outputs, doubt)
        arrays = partial(study.memo.shelved, key, lambda: _fit(study.unit, outputs, doubt).to_arrays())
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
