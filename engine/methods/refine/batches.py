"""Where refine's next runs go, and how many there are."""

import itertools
import math
from contextlib import suppress

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import power
from climtune.engine.base.errors import WorkError
from climtune.engine.designs.frames import frame
from climtune.engine.emulators.emulator import FEWEST_RUNS_TO_FIT
from climtune.engine.emulators.pooling import pool_of
from climtune.engine.emulators.regimes.viability import viability
from climtune.engine.methods.contract import Design, Proposal
from climtune.engine.methods.first_runs import default_run, space_filling
from climtune.engine.methods.refine.last_batch import ALTERNATIVE, OPTIMUM
from climtune.engine.methods.refine.options import Options
from climtune.engine.methods.refine.thompson import possible_optima
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.inference.answer import answer, recommended
from climtune.engine.objective.prior import Prior
from climtune.engine.study import CHEAP, Related, Study
from climtune.engine.trust.outcome import Forecast

# A batch has P runs up to this many, and P / 2 where that is more.
SMALL_BATCH = 12
# A batch of a cheap configuration has this many runs for each parameter.
CHEAP_PER_PARAMETER = 4
# Without noise, the optimum is still not sought more finely than this share of the structural error's variance.
FINEST = 1e-4
# What no parameter can mend magnifies errors in the slopes, so this share of it counts as noise, and widens a batch.
UNEXPLAINED = 0.03
# How much a run that exists counts against trying its direction again.
EXPLORED = 0.3
# The optimum of the model before a change is expected to be out by this share of the prior's spread.
CHANGE = 0.2


def batch_size(parameters: int, first: bool) -> int:
    """Return the default number of runs in a batch. The first may have two more, within `SMALL_BATCH`."""
    wanted = parameters + 2 if first else parameters
    return max(min(wanted, SMALL_BATCH), 2, round(parameters / 2))


def _moves(study: Study, centre: Floats, covariance: Floats, count: int) -> Floats:
    """Return moves from the centre that have this covariance, shape (count, parameters).

    If there are fewer moves than parameters, they go where the covariance is widest, and where the runs so far have not
    gone.
    """
    rng = study.rng("batch", len(study.runs))
    p = len(centre)
    root = power(covariance, 0.5)
    if count >= p:
        return frame(count, p, rng, centred=count > p) @ root
    seen = (study.unit[:, :p] - centre) @ np.linalg.pinv(root)
    seen = seen / np.sqrt(1 + (seen**2).mean(axis=1, keepdims=True))
    known = np.linalg.inv(covariance) * np.trace(covariance) / p + EXPLORED * seen.T @ seen
    return frame(count, count, rng) @ np.linalg.eigh(known)[1][:, :count].T @ root


def _unresolved(study: Study) -> Floats:
    """Return the covariance of the points that one run could not tell from the answer."""
    best = study.derived(answer)
    emulated = best.emulated
    errors = best.posterior.errors
    added_variance = FINEST * errors.structural.diagonal
    added_variance[: emulated.loss.metrics] += UNEXPLAINED * max(errors.misfit**2 - 1, 0)
    slopes = emulated.noise.plus(added_variance, emulated.error_rows(best.point)).whiten(
        emulated.linearised(best.point)[1]
    )
    return np.linalg.inv(slopes @ slopes.T + np.linalg.inv(study.derived(Prior.of).covariance))


def _distinct(study: Study, unit: Floats, taken: list[Proposal], label: str = "") -> list[Proposal]:
    """Return the `taken` proposals, followed by these points as new, allowed runs.

    Points on a bound, or of whole numbers, can coincide. Those are nudged ever further until each is a new run, and
    dropped if that fails.
    """
    allowed = study.derived(allowed_set)
    rng = study.rng("nudges", len(study.runs))
    runs = list(taken)
    for row in allowed.pulled_in(unit):
        for step in (0, *np.geomspace(1e-3, 1, 12)):
            moved = allowed.pulled_in(row + step * rng.normal(size=(1, len(row)))) if step else row[None]
            point = study.space.points(moved)[0]
            if not study.find(point) and all(point != run.parameters for run in runs):
                runs.append(Proposal(point, label))
                break
    return runs


def _balanced_choices(study: Study, count: int) -> Floats:
    """Return positions of the switches for so many runs beside the default's, shape (count, switches).

    They go through every combination if there is room. Otherwise they share out the choices of each switch.
    """
    rng = study.rng("choices", len(study.runs))
    switches = study.space.switches.values()
    if math.prod(len(switch.choices) for switch in switches) > count + 1:
        return (np.column_stack([rng.permutation(count) for _ in switches]) + 0.5) / count
    default = tuple(switch.position(study.default[switch.name]) for switch in switches)
    combinations = list(itertools.product(*(map(switch.position, switch.choices) for switch in switches)))
    combinations.sort(key=lambda combination: combination == default)
    return rng.permutation([combinations[k % len(combinations)] for k in range(count)])


def _first(study: Study, options: Options, count: int) -> Design:
    """Lay out the runs to which the emulator is first fitted.

    A few runs show the slopes best as an orthogonal frame, whose moves are as long as `reach` allows. Many runs can
    show curvature too, and fill the space instead.
    """
    prior = study.derived(Prior.of)
    note = ["First, runs to fit the emulators to."]
    if not prior.stated and not (study.space.has_defaults and count <= 2 * (len(study.space) + 1)):
        return Design(space_filling(study, count, options.reach if study.space.has_defaults else 0.5), note)
    runs = default_run(study)
    if len(runs) == count:
        return Design(runs, note)
    flat = ~np.isin(range(len(study.space)), prior.stated)
    reach = np.where(flat & study.space.has_defaults, options.reach, 0.5)
    centre = np.where(flat, study.space.unit([study.default])[0].clip(reach, 1 - reach), prior.mean)
    moves = _moves(study, centre, prior.covariance * np.outer(2 * reach, 2 * reach), count - len(runs))
    # A flat prior's standard deviation is its half-width over √3.
    moves = np.where(flat, (np.sqrt(3) * moves).clip(-reach, reach), moves)
    unit = centre + moves
    unit[:, study.space.is_switch] = _balanced_choices(study, len(unit))
    return Design(_distinct(study, unit, runs), note)


def _untried_choices(study: Study, point: Floats) -> Floats:
    """Return the point with each allowed choice that has no finished or waiting run. No emulator can judge those."""
    tried = [run for run in study.runs if run.status != "failed"]
    points = []
    for j, switch in study.space.switches.items():
        for choice in switch.choices:
            if all(run.parameters[switch.name] != choice for run in tried):
                points.append(np.where(np.arange(len(point)) == j, switch.position(choice), point))
    unit = np.reshape(points, (-1, len(point)))
    return unit[study.derived(viability).avoidable_risk(unit) < 1] if points else unit


def _from_related(study: Study, options: Options, count: int, guide: Related) -> Design:
    """Lay a first batch that is too small to stand alone about the optimum of another configuration, the `guide`.

    After cheap runs it is as wide as the prior, since it must show how the two configurations differ everywhere.
    """
    optimum = guide.study.derived(answer).point
    runs = _distinct(study, optimum[None], default_run(study), OPTIMUM)[:count]
    if count > len(runs):
        covariance = study.derived(Prior.of).covariance
        if guide.cost >= CHEAP:
            covariance = _unresolved(guide.study) + CHANGE**2 * covariance
        moves = _moves(study, optimum, covariance, count - len(runs))
        runs = _distinct(study, optimum + moves.clip(-options.trust, options.trust), runs, ALTERNATIVE)
    return Design(runs, ["First, what is best in the other configuration, and runs to learn how this one differs."])


def _guide(study: Study) -> Related | None:
    """Return the other configuration with the most runs, if they are enough to say where the optimum is."""
    discounted = [link.name for link in study.derived(pool_of).links if not link.used]
    others = [other for other in study.related if other.name not in discounted]
    guide = max(others, key=lambda other: len(other.study.done), default=None)
    if not guide or len(guide.study.done) <= len(study.space) + 1 or (study.fields and not guide.study.fields):
        return None
    return guide


def propose(study: Study, options: Options, count: int | None) -> Design:
    """Design the next batch: at first runs to fit the emulator to, and then the optimum with Thompson samples."""
    first = study.informing < FEWEST_RUNS_TO_FIT or not np.ptp(study.derived(pool_of).unit, axis=0).any()
    guide = _guide(study)
    # A switch has as much to learn about as one number for each choice but the first.
    unknowns = sum(max(choices - 1, 1) for choices in study.space.choice_counts)
    size = max(-(-unknowns // 2), 3) if guide else batch_size(unknowns, first)
    if study.cheap:
        reach = options.reach if "reach" in options.model_fields_set and study.space.has_defaults else 0.5
        runs = space_filling(study, count or options.runs or CHEAP_PER_PARAMETER * unknowns, reach, outwards=True)
        return Design(runs, ["Cheap runs teach most when they are spread over the ranges."])
    count = count or options.runs or size
    if first and guide and count <= len(study.space) + 1:
        with suppress(WorkError):
            return _from_related(study, options, count, guide)
    if first:
        return _first(study, options, count)
    best = study.derived(answer)
    point = recommended(study)
    runs = [] if study.find(point) else [Proposal(point, OPTIMUM, (study, Forecast.emulated(study, point)))]
    if len(runs) == count:
        return Design(runs, ["The predicted optimum."])
    optima = np.vstack([_untried_choices(study, best.point), possible_optima(study, count - len(runs), options.trust)])
    note = "The predicted optimum, and others that the emulators leave open."
    return Design(_distinct(study, optima[: count - len(runs)], runs, ALTERNATIVE), [note])
