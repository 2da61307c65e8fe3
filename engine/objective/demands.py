"""What a point must satisfy besides the ranges: relations, frozen NROY, constraints, and a model that runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.base.formulas import Term, parse_relation
from climtune.engine.base.memo import digest
from climtune.engine.emulators.bank import Bank
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.emulators.regimes.viability import viability
from climtune.engine.objective.waves import Wave, frozen_waves
from climtune.engine.space import Point, Space
from climtune.engine.study import Study, Target

# The number of random points that set the scale of a relation and the tolerated risk, and start searches.
PROBES = 2000
# A design may lose up to this share of its runs, so that it can still come near an edge.
TOLERATED_RISK = 0.2


@dataclass(frozen=True)
class Demand:
    """A condition on the parameters, which holds where `excess` is at most 0.

    `excess` takes points and a ceiling, above which its values may be too low. It is scaled so that 1 is a large
    breach. `key` identifies the content of the demand, for caches.
    """

    name: str
    key: str
    excess: Callable[[Floats, float], Floats]


def probes(study: Study) -> Floats:
    return study.rng("demands").random((PROBES, len(study.space)))


def _breach(space: Space, term: Term, strict: bool, scale: float, unit: Floats, _: float) -> Floats:
    """Return the excess of the relation term ≤ 0, or term < 0 if `strict`. It is 1 where the term is not finite."""
    values = np.broadcast_to(term.value(space.columns(unit.astype(float))), len(unit))
    return np.where(np.isfinite(values), values / scale + 1e-12 * strict, 1.0)


def relation_demands(study: Study) -> list[Demand]:
    """Return a demand for each inequality in the relations, and one that each tied parameter's formula has a value."""
    demands = []
    for text in study.relations:
        for term, strict in parse_relation(text):
            values = _breach(study.space, term, False, 1.0, study.derived(probes), 0)
            scale = float(np.ptp(np.quantile(values, [0.1, 0.9]))) or 1.0
            demands.append(Demand(f"the relation {text}", text, partial(_breach, study.space, term, strict, scale)))
    for tie in study.space.tied:
        # Zero times its value is zero wherever it has one.
        defined = Term("subtract", (Term("multiply", (Term(tie.name), Term(0.0))), Term(1.0)))
        demands.append(Demand(f"the formula of {tie.name}", "", partial(_breach, study.space, defined, False, 1.0)))
    return demands


def broken_relations(study: Study, point: Point) -> list[str]:
    def holds(term: Term, strict: bool) -> bool:
        return bool(term.value(point) < 0 if strict else term.value(point) <= 0)

    return [text for text in study.relations if not all(holds(*part) for part in parse_relation(text))]


def wave_demand(study: Study, wave: Wave, name: str = "this wave's NROY") -> Demand:
    return Demand(name, wave.key, lambda unit, ceiling: wave.level(study.space, unit, 1 + ceiling) - 1)


def wave_demands(study: Study) -> list[Demand]:
    waves = frozen_waves(study)
    inherited = len(study.inherited)
    names = [
        "the inherited NROY" if k < inherited else f"the NROY of wave {k + 1 - inherited}" for k in range(len(waves))
    ]
    return [wave_demand(study, wave, name) for wave, name in zip(waves, names, strict=True)]


def crash_demands(study: Study) -> list[Demand]:
    """Return the demand to keep clear of where the model fails, if any such place is known.

    If nearly everywhere is risky, the safest tenth is allowed.
    """
    viable = study.derived(viability)
    if not viable.note:
        return []
    risk = viable.avoidable_risk
    risks = risk(study.derived(probes))
    if (risks < 1).any():
        risks = risks[risks < 1]
    tolerated = max(TOLERATED_RISK, float(np.quantile(risks, 0.1)))
    return [Demand("keeping clear of where the model fails", viable.key, lambda unit, _: risk(unit) - tolerated)]


@dataclass(frozen=True)
class Constraint:
    """A target that must hold, and the emulator that says where it does."""

    target: Target
    bank: Bank
    key: str
    degrees_of_freedom: int
    inputs: Callable[[Floats], Floats]

    @property
    def name(self) -> str:
        return f"the constraint on {self.target.name} ({self.target.wanted})"

    def predict(self, unit: Floats) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation of the model's climate, which is a run without its weather."""
        climate = self.bank.climate(self.inputs(unit))
        return climate.mean[:, 0], climate.sd[:, 0]

    def margin(self, mean: Floats) -> Floats:
        """Return the distance to the nearer end of the target's range, which is negative outside it."""
        low, high = self.target.ends
        return np.minimum(mean - low, high - mean)

    def sureness(self, mean: Floats, sd: Floats) -> Floats:
        """Return the chance that it holds, as a normal quantile. The sd is an estimate, so the error is Student's t."""
        from scipy.special import ndtri, stdtr

        low, high = self.target.ends
        near = self.margin(mean) / sd
        far = (high - low) / sd - near
        # Whichever of the chance and its complement is small is worked out directly, so as not to be rounded away.
        tail = stdtr(self.degrees_of_freedom, -np.abs(near))
        beyond = stdtr(self.degrees_of_freedom, -far)
        return np.where(
            near > 0, -ndtri((tail + beyond).clip(1e-300, 1 - 1e-12)), ndtri(np.maximum(tail - beyond, 1e-300))
        )

    def demand(self, shortfall: float = 0.0) -> Demand:
        """Return the demand that the constraint holds with the confidence that was asked for.

        `shortfall` lowers that confidence by so many standard deviations. The excess is how far the margin falls short
        of the one that is needed. Unlike the chance, it does not level off when the emulator is precise, so a search
        can follow its slope.
        """
        from scipy.special import ndtr, ndtri, stdtr, stdtrit

        low, high = self.target.ends
        confidence = max(ndtr(ndtri(self.target.confidence) - shortfall), 1e-300)

        def excess(unit: Floats, _: float) -> Floats:
            mean, sd = self.predict(unit)
            margin = self.margin(mean)
            beyond_far_end = stdtr(self.degrees_of_freedom, (margin - (high - low)) / sd)
            # If the far end takes over half of the risk that is allowed, no margin is enough, even with this cap.
            level = confidence + np.minimum(beyond_far_end, (1 - confidence) / 2)
            return (stdtrit(self.degrees_of_freedom, level) * sd - margin) / self.bank.scale[0]

        return Demand(self.name, digest(self.key, self.target, shortfall), excess)

    def possibility(self) -> Demand:
        """Return the weaker demand that the prediction misses the range by at most three standard deviations."""

        def excess(unit: Floats, _: float) -> Floats:
            mean, sd = self.predict(unit)
            return -(self.margin(mean) + 3 * sd) / self.bank.scale[0]

        return Demand(self.name, digest(self.key, self.target.ends), excess)


def constraints(study: Study) -> Sequence[Constraint]:
    """Return the constraints of which enough runs have a value."""
    wanted = [k for k, target in enumerate(study.targets) if target.constrains]
    if not wanted:
        return []
    try:
        emulator = study.derived(fit_emulator)
    except WorkError:
        return []
    inputs = study.space.mapping_to(study.inputs)
    emulated = []
    for k in (k for k in wanted if emulator.patterns[:, k].any()):
        bank = emulator.bank_of([k])
        degrees = bank.checked.degrees_of_freedom(len(study.space))
        emulated.append(Constraint(study.targets[k], bank, digest(emulator.key, k), degrees, inputs))
    return emulated
