"""The targets that the model cannot reach, what they cost the others, and the parameters that have run out of room.

A target is out of reach if none of three things speaks for it:

- An allowed run comes near it, or there are such runs on both sides of it.
- The emulator, with its error, gets as far at one allowed point in a hundred.
- The emulator comes near it at an allowed point where it can be trusted. It is trusted where its standard deviation is
  no larger than it was for hidden runs. Elsewhere it extrapolates, and validation says nothing of that.
"""

from dataclasses import dataclass, replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.base.words import listing, number
from climtune.engine.emulators.emulator import fit_emulator
from climtune.engine.fields.field import Field
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.objective.allowed import Allowed, allowed_set, by_relations
from climtune.engine.objective.inference.answer import answer
from climtune.engine.objective.inference.defaults import NEGLIGIBLE
from climtune.engine.objective.inference.emulated_loss import EmulatedLoss
from climtune.engine.objective.scores import score_unit
from climtune.engine.objective.search import evolve
from climtune.engine.space import Point
from climtune.engine.study import Study, Target
from climtune.engine.trust.skill import too_few_runs

# A value is near its target within this many stated errors (Pukelsheim 1994, doi:10.1080/00031305.1994.10476030).
NEAR = 3.0
# A target is within reach if the chance of getting near it, averaged over the allowed points, is above this.
RARE = 0.01
# Each target costs a search, so only this many are tested. Those that the runs miss most come first.
MOST_SEARCHED = 50
# Each drag costs a second answer, so only this many are worked out.
MOST_DRAGS = 3
# A parameter is at an end of its range within this share of it.
EDGE = 1e-3


@dataclass(frozen=True)
class Shortfall:
    """A target that is out of reach.

    `nearest` is the value of the `aim` at its best. `extrapolated` says that only extrapolation gets near.
    """

    aim: Aim
    nearest: float
    extrapolated: bool = False


@dataclass(frozen=True)
class Drag:
    """The answer with a target, and with that target only watched. Each `score` is that of all the other targets."""

    point: Floats
    score: float
    freed_point: Floats
    freed_score: float


def _allowed(study: Study) -> Allowed:
    """Return the allowed set; or if that is empty, as NROY may be, what the relations alone allow."""
    allowed = study.derived(allowed_set)
    return allowed if allowed.any_point is not None else study.derived(by_relations)


def unreached(study: Study) -> list[Aim]:
    """List the targets that no run within the ranges comes near or passes, the furthest first. It needs no emulator.

    A field counts only if it has a stated tolerance, since otherwise nothing says what near is.
    """
    inside = study.derived(by_relations).contains(study.unit[:, : len(study.space)].round(6))
    distances = {}
    for k, aim in enumerate(study.derived(aims)):
        errors = aim.error(study.all_outputs[inside])
        errors = errors[np.isfinite(errors)]
        if aim.role == "watch" or (aim.has_points and not aim.source.sd):
            continue
        if not len(errors):
            distances[k] = 0.0
        elif errors.min() > NEAR * aim.source.sd or errors.max() < -NEAR * aim.source.sd:
            distances[k] = np.abs(errors).min() / aim.scale
    return [study.derived(aims)[k] for k in sorted(distances, key=lambda k: -distances[k])]


def _metric_shortfall(study: Study, aim: Aim, target: Target) -> Shortfall | None:
    """Return a metric's shortfall, or None if the emulator says that its target is within reach."""
    from scipy.special import ndtr

    emulator = study.derived(fit_emulator)
    k = aim.columns.start
    if not emulator.patterns[:, k].any():
        constant = float(emulator.offset[k])
        return Shortfall(aim, constant) if abs(target.miss(constant)) > NEAR * target.sd else None
    bank = emulator.bank_of([k])
    allowed = study.derived(_allowed)
    inputs = study.space.mapping_to(study.inputs)
    points = allowed.sample()
    climate = bank.climate(inputs(points))
    side = np.sign(np.median(target.miss(climate.mean)))
    if np.mean(ndtr((NEAR * target.sd - side * target.miss(climate.mean)) / climate.sd)) > RARE:
        return None

    # An error that is small beside the target's own does no harm, wherever it arises.
    trusted_sd = max(float(np.nanquantile(bank.checked.widened_variance, 0.95)) ** 0.5, target.sd / NEAR)

    def nearest(most_sd: float) -> tuple[float, bool]:
        def cost(unit: Floats) -> Floats:
            there = bank.climate(inputs(unit))
            breach = (there.sd[:, 0] / most_sd - 1).clip(0) + allowed.worst(unit).clip(0)
            return side * target.miss(there.mean[:, 0]) / bank.scale[0] + 1e3 * breach

        starts = np.vstack([points, study.unit[:, : len(study.space)].clip(0, 1)])
        there = bank.climate(inputs(evolve(cost, starts, study.rng("reach"))[None]))
        value = float(there.mean[0, 0])
        return value, side * target.miss(value) <= NEAR * np.hypot(target.sd, there.sd[0, 0])

    value, is_near = nearest(trusted_sd)
    return None if is_near else Shortfall(aim, value, nearest(np.inf)[1])


def _field_shortfall(study: Study, aim: Aim, field: Field) -> Shortfall | None:
    """Return a field's shortfall, or None if it is within reach.

    A field is matched at one point at best, so only the least RMSE counts, with the emulator's error there.
    """
    emulator = study.derived(fit_emulator)
    allowed = study.derived(_allowed)
    inputs = study.space.mapping_to(study.inputs)

    def rmse(unit: Floats) -> Floats:
        return np.nan_to_num(aim.value(emulator.mean(inputs(unit))))

    points = allowed.sample()[:200]
    best = evolve(lambda unit: np.where(allowed.contains(unit), rmse(unit), np.inf), points, study.rng("reach"))
    least = float(rmse(best[None])[0])
    emulator_sd = field.rms(emulator.climate(inputs(best[None])).sd[0, aim.columns])
    return Shortfall(aim, least) if least > NEAR * np.hypot(field.sd, emulator_sd) else None


def shortfalls(study: Study) -> list[Shortfall]:
    """List the targets that are out of reach. With too few runs for an emulator, nothing is."""
    suspects = study.derived(unreached)[:MOST_SEARCHED]
    if not suspects or too_few_runs(study):
        return []

    def search(aim: Aim) -> Shortfall | None:
        source = aim.source
        wanted = (source.key, source.sd) if isinstance(source, Field) else source
        key = digest(study.derived(fit_emulator).key, study.derived(_allowed).key, wanted)
        if isinstance(source, Field):
            return study.memo.get("reach", key, lambda: _field_shortfall(study, aim, source), keep=MOST_SEARCHED)
        return study.memo.get("reach", key, lambda: _metric_shortfall(study, aim, source), keep=MOST_SEARCHED)

    try:
        return list(filter(None, map(search, suspects)))
    except WorkError:
        return []


def drags(study: Study) -> dict[str, Drag]:
    """Work out the answer again without each of the worst targets that are out of reach, if others are tuned too."""
    by_target = {}
    for aim in (shortfall.aim for shortfall in study.derived(shortfalls)[:MOST_DRAGS] if shortfall.aim.role == "tune"):
        if sum(other.role == "tune" for other in study.derived(aims)) < 2:
            break
        targets = tuple(replace(t, watched=True) if t is aim.source else t for t in study.targets)
        fields = tuple(replace(f, watched=True) if f is aim.source else f for f in study.fields)
        try:
            point = study.derived(answer).point
            freed = answer(replace(study, targets=targets, fields=fields))
        except WorkError:
            continue
        score, freed_score = (freed.emulated(np.array([point, freed.point])) / score_unit(study)).tolist()
        by_target[aim.name] = Drag(point, score, freed.point, min(freed_score, score))
    return by_target


def at_edge(study: Study, point: Point) -> list[str]:
    """List the parameters that the point presses against an end of their range.

    One whose default lies there is pressed only if the loss would fall by going further.
    """
    space = study.space
    unit = space.unit([point])[0]
    ends = space.snapped(np.outer([0, 1], np.ones(len(space))))
    pressed = (np.abs(unit - ends) < EDGE).any(axis=0) & ~space.is_switch
    resting = pressed & np.array([point[name] == study.default[name] for name in space.names])
    if resting.any():
        pressed[resting] = _gain_outwards(study, unit)[resting] > NEGLIGIBLE * score_unit(study)
    return [name for name, is_pressed in zip(space.names, pressed, strict=True) if is_pressed]


def _gain_outwards(study: Study, unit: Floats) -> Floats:
    """Return what each parameter alone would save of the linearised loss, beyond the nearer end of its range."""
    try:
        terms, slopes = study.derived(EmulatedLoss.of).linearised(unit)
    except WorkError:
        return np.zeros(len(unit))
    gradient = slopes @ terms
    curvature = (slopes**2).sum(axis=1) + 1e-300
    step = (-gradient / curvature).clip(np.where(unit < 0.5, -1, 0), np.where(unit < 0.5, 0, 1))
    return -2 * gradient * step - curvature * step**2


def _shortfall_note(study: Study, shortfall: Shortfall) -> str:
    aim = shortfall.aim
    wanted = f"a tolerance of {number(aim.source.sd)}" if aim.has_points else f"its target of {aim.wanted}"
    parts = [
        f"Warning: {aim.name} is out of reach. At best {aim.title} is {number(shortfall.nearest, 3)}, against {wanted}."
    ]
    if shortfall.extrapolated:
        parts.append("The emulator gets there only by extrapolating far from the runs.")
    drag = study.derived(drags).get(aim.name)
    if drag and drag.score - drag.freed_score > NEGLIGIBLE:
        parts.append(
            f"It drags the other targets' score from {number(drag.freed_score, 2)} to {number(drag.score, 2)}."
        )
    return " ".join(parts)


def reach_notes(study: Study, point: Point) -> list[str]:
    out_of_reach = study.derived(shortfalls)
    notes = [_shortfall_note(study, shortfall) for shortfall in out_of_reach[:MOST_DRAGS]]
    if rest := [shortfall.aim.name for shortfall in out_of_reach[MOST_DRAGS:]]:
        notes.append(f"Warning: also out of reach: {listing(rest)}.")
    if out_of_reach:
        notes[-1] += " To watch such a target instead of tuning it, press w, or give it role: watch."
        if len(study.derived(unreached)) > MOST_SEARCHED:
            notes.append(f"Only the {MOST_SEARCHED} targets that the runs miss most were tested for being in reach.")
    if pressed := at_edge(study, point):
        notes.append(
            f"The answer presses against an end of the range of {listing(pressed)}. A wider one may fit better."
        )
    return notes
