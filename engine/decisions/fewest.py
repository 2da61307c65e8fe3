"""The best tuning that changes only one parameter, only two, and so on. This is best subset selection.

Every subset of a size is tried while there are few. Beyond that, a linear model picks some, the best subset of the size
before is extended, and then one of its parameters may be exchanged for another (Efroymson's algorithm; Miller 2002,
https://doi.org/10.1201/9781420035933).
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats
from climtune.engine.base.words import listing, number
from climtune.engine.decisions.tuning import Tuning
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.inference.answer import answer, least_cost
from climtune.engine.objective.inference.defaults import NEGLIGIBLE
from climtune.engine.objective.scores import score_unit
from climtune.engine.objective.search import with_slopes
from climtune.engine.study import Study

# Up to so many subsets of a size are each solved for.
MOST_SUBSETS = 20
# Up to so many subsets of a size are ranked by a linear model.
MOST_SCREENED = 30_000
# A linear model ranks the parameters that could be added, and so many are then solved for properly.
SHORTLIST = 2
# A gain below this share of the noise is not worth a word.
SLIGHT = 0.01
Subset = frozenset[int]


@dataclass(frozen=True)
class Fewest:
    """The best tunings with ever more changes, as `steps`.

    `left` is the score that all further changes would save, and `noise` how much a run's score varies.

    The parameters in `without_default` count as changed once they leave the middle of their range.
    """

    steps: list[Tuning]
    left: float
    noise: float
    without_default: list[str]

    @property
    def notes(self) -> list[str]:
        notes = []
        changes = "All further changes" if self.steps else "All changes"
        if SLIGHT * self.noise < self.left <= self.noise:
            gain = number(self.left, 2)
            notes.append(f"{changes} would gain {gain} in score, within the noise of {number(self.noise, 2)}.")
        if self.without_default:
            notes.append(
                f"There is no default for {listing(self.without_default)}, so changes are counted from the middle of "
                "the range, or from a switch's first choice."
            )
        return notes


class _Search:
    """Solves for each subset once, with the other parameters held at their defaults."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.answer = study.derived(answer)
        self.allowed = study.derived(allowed_set)
        self.default = study.space.unit([study.default])[0]
        self.solved: dict[Subset, tuple[float, Floats]] = {}

    def solve(self, subset: Subset, start: Floats) -> tuple[float, Floats]:
        """Return the least cost and its point. The cost is infinite if no such point is allowed."""
        if subset not in self.solved:
            free = np.isin(np.arange(len(self.default)), list(subset))
            box = np.where(free, 0, self.default), np.where(free, 1, self.default)
            starts = np.where(free, [start, self.answer.point], self.default)
            point = least_cost(self.answer.cost, self.allowed, starts, *box)
            solution = (np.inf, start) if point is None else (float(self.answer.cost(point[None])[0]), point)
            self.solved[subset] = solution
        return self.solved[subset]

    def additions(self, subset: Subset, point: Floats) -> list[tuple[Subset, Floats]]:
        """Return the most promising subsets with one more parameter, each with a start.

        Each other parameter is tried at several values, while those of the subset make up for it linearly.
        """
        moves = []
        for j, p in enumerate(self.study.space.parameters):
            places = map(p.position, p.choices) if p.choices else (*np.linspace(0, 1, 7), self.answer.point[j])
            moves += [(j, place) for place in places if j not in subset]
        points = np.tile(point, (len(moves), 1))
        for row, (j, place) in zip(points, moves, strict=True):
            row[j] = place
        inside = [j for j in subset if 0 < point[j] < 1]
        slopes = with_slopes(self.answer.cost.terms, point[None])[1][0, inside]
        terms = self.answer.cost.terms(points)
        remaining_cost = ((terms - terms @ np.linalg.pinv(slopes) @ slopes) ** 2).sum(axis=1)
        # Until a subset can meet the demands, what brings it nearer to them comes first.
        is_allowed = self.allowed.contains(point[None])[0]
        breach = np.zeros(len(points)) if is_allowed else self.allowed.worst(points).clip(0)
        best: dict[int, Floats] = {}
        for k in np.lexsort((remaining_cost, breach)).tolist():
            best.setdefault(moves[k][0], points[k])
        return [(subset | {j}, start) for j, start in list(best.items())[:SHORTLIST]]

    def screened(self, size: int) -> list[tuple[Subset, Floats]]:
        """Return the subsets of a size that do best if the terms are linear about the answer, if all can be ranked."""
        if math.comb(len(self.default), size) > MOST_SCREENED:
            return []
        terms, slopes = (each[0] for each in with_slopes(self.answer.cost.terms, self.answer.point[None]))
        gradient = slopes @ (terms + (self.default - self.answer.point) @ slopes)
        curvature = slopes @ slopes.T
        curvature += 1e-9 * curvature.trace() * np.eye(len(curvature)) + 1e-300
        subsets = np.array(list(itertools.combinations(range(len(curvature)), size)))
        blocks = curvature[subsets[:, :, None], subsets[:, None]]
        moves = -np.linalg.solve(blocks, gradient[subsets][..., None])[..., 0]
        moves = moves.clip(-self.default[subsets], 1 - self.default[subsets])
        rises = (moves * (2 * gradient[subsets] + (blocks @ moves[..., None])[..., 0])).sum(axis=1)
        return [(frozenset(subsets[k].tolist()), self.answer.point) for k in np.argsort(rises)[:SHORTLIST]]

    def least_missed(self, subset: Subset, point: Floats) -> int:
        """Return the parameter whose return to its default the others could best make up for."""
        slopes = with_slopes(self.answer.cost.terms, point[None])[1][0]
        costs = {}
        for j in subset:
            others = slopes[[k for k in subset if k != j]]
            terms = self.answer.cost.terms(np.where(np.arange(len(point)) == j, self.default, point)[None])[0]
            costs[j] = np.sum((terms - terms @ np.linalg.pinv(others) @ others) ** 2)
        return min(costs, key=costs.__getitem__)

    def best_of(self, tried: list[tuple[Subset, Floats]]) -> Subset:
        return min(tried, key=lambda each: self.solve(*each)[0])[0]

    def scoring_below(self, score: float, size: int) -> Tuning | None:
        """Return the solved subset of a size that costs least, of those whose predicted score is below this one.

        A predicted score allows for all of the emulator's error, and the cost only for a part of it.
        """
        solutions = [
            solution for subset, solution in self.solved.items() if len(subset) == size and np.isfinite(solution[0])
        ]
        tunings = (Tuning.at(self.study, point) for _, point in sorted(solutions, key=lambda solution: solution[0]))
        return next((tuning for tuning in tunings if tuning.forecast.score < score), None)

    def best_after(self, subset: Subset, point: Floats) -> Subset:
        """Return the best subset that has one more parameter than this one, whose solution is `point`."""
        parameters = range(len(point))
        if math.comb(len(point), len(subset) + 1) <= MOST_SUBSETS:
            return self.best_of(
                [(frozenset(each), point) for each in itertools.combinations(parameters, len(subset) + 1)]
            )
        best = self.best_of([*self.additions(subset, point), *self.screened(len(subset) + 1)])
        point = self.solved[best][1]
        dropped = self.least_missed(best, point)
        if best - {dropped} == subset:
            return best
        fewer = self.solve(best - {dropped}, point)[1]
        return self.best_of([(best, point), *self.additions(best - {dropped}, fewer)])


def fewest(study: Study) -> Fewest:
    """Find the best tuning with one change, with two, and so on.

    The steps end when all further changes together would gain less than the noise in a run's score at the answer.

    The next gain alone is not enough to go by, since many changes that are each within the noise can add up.
    """
    search = _Search(study)
    emulated = search.answer.emulated
    unit = score_unit(study)
    noise = max(emulated.noise.sd_of_squares(emulated.terms(search.answer.point[None])[0]), NEGLIGIBLE * unit)
    least = float(emulated(search.answer.point[None])[0])
    subset: Subset = frozenset()
    point = search.default
    loss = float(emulated(point[None])[0]) if search.allowed.contains(point[None])[0] else np.inf
    score = Tuning.at(study, point).forecast.score if np.isfinite(loss) else np.inf
    if np.isfinite(loss) and study.reference_position is not None:
        score = min(score, 1.0)
    steps: list[Tuning] = []
    for _ in progress.each("Trying fewer changes", range(len(study.space))):
        if loss - least <= noise:
            break
        subset = search.best_after(subset, point)
        cost, point = search.solved[subset]
        if np.isfinite(cost):
            before = loss
            loss = float(emulated(point[None])[0])
            # Some parameters gain only together, and the first of them then makes no step of its own.
            if before - loss > NEGLIGIBLE * unit and (step := search.scoring_below(score, len(subset))):
                steps.append(step)
                score = step.forecast.score
    from_centre = study.default == study.space.centre
    without_default = [p.name for p in study.space.parameters if p.default is None and from_centre]
    return Fewest(steps, max(loss - least, 0) / unit, noise / unit, without_default)
