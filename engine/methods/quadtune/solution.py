"""One iteration's answer: the optimum, how sure it is, and what the model then did."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import WorkError
from climtune.engine.base.values import Value
from climtune.engine.methods.quadtune.loss import RegionalLoss
from climtune.engine.methods.quadtune.response import Response
from climtune.engine.methods.quadtune.search import Search
from climtune.engine.methods.quadtune.star import Star
from climtune.engine.objective.allowed import allowed_set
from climtune.engine.objective.loss import prior_weight
from climtune.engine.objective.prior import Prior
from climtune.engine.space import Point
from climtune.engine.study import Run
from climtune.engine.trust.outcome import Forecast

# After the first iteration the runs lie close together, and their parabolas are trusted only so many times as far.
TRUST = 3.0
MOST_MINIMA = 8
FEWEST_RESAMPLED = 10
BOOTSTRAP_QUANTILES = (0.05, 0.95)


class Member(NamedTuple):
    """One near-optimal set: its values, its position, and its predicted loss when every tile counts once."""

    parameters: dict[str, Value]
    d: Floats
    loss: float


@dataclass(frozen=True)
class Solution:
    star: Star
    loss: RegionalLoss
    response: Response

    @cached_property
    def search(self) -> Search:
        star = self.star
        response = self.response
        options = self.star.options
        reach = np.maximum(np.maximum(-response.low, response.high), 1e-12)
        low, high = (star.position({p.name: getattr(p, end) for p in star.parameters}) for end in ("low", "high"))
        if options.bounds != "range":
            low, high = (
                (response.low, response.high) if options.bounds == "perturbed" else (-np.inf * reach, np.inf * reach)
            )
        if star.iteration > 1 and response.r2 is None:
            low, high = np.clip(-TRUST * reach, low, high), np.clip(TRUST * reach, low, high)
        pinned = np.isin(star.names, list(options.pin))
        at = star.position({**star.centre, **options.pin})
        return Search(response.basis, np.where(pinned, at, low), np.where(pinned, at, high), reach, options.l1)

    @cached_property
    def _other_rows(self) -> Floats:
        """Terms beside the loss's own: the prior's, and the noise that the response carries away from its runs."""
        study = self.star.study
        response = self.response
        centre, steps = self.star.to_unit
        prior = study.derived(Prior.of)
        rows = np.zeros((len(prior.stated), response.coefficients.shape[1]))
        if prior.stated:
            rows[:, 0] = prior.terms(centre)
            rows[:, 1 : 1 + len(steps)] = (steps @ prior.whitener).T
            rows *= (prior_weight(study) * self.loss.unit_cost) ** (1 / self.loss.power)
        if response.leverage is None or not self.loss.noise:
            return rows
        return np.vstack([rows, np.sqrt(self.loss.noise) * response.leverage])

    def _matrix(self, values: Floats) -> Floats:
        """The terms are its product with the basis, for outputs on the same side of each range as `values`."""
        biases = self.response.coefficients.copy()
        low, high = self.loss.ends
        biases[:, 0] -= np.clip(values, low, high)
        biases[(values > low) & (values < high)] = 0
        return np.vstack([self.loss.terms(biases), self._other_rows])

    def _cost(self, d: Floats) -> Floats:
        basis = self.response.basis(d).T
        terms = np.vstack(
            [
                self.loss.term_losses(self.response.coefficients @ basis),
                np.abs(self._other_rows @ basis) ** self.loss.power,
            ]
        )
        return terms.sum(axis=0) + self.star.options.l1 * np.abs(d).sum(axis=1)

    @cached_property
    def _free_minima(self) -> tuple[Floats, Floats]:
        search = self.search
        matrix = self._matrix(np.nan_to_num(self.start))
        options = self.star.options
        if options.search == "powell":
            return search.powell(matrix, self.loss.power)
        starts = search.starts(options.starts, self.star.study.rng("quadtune"))
        d, cost = search.distinct(*search.descend(matrix.T @ matrix, starts))
        if options.error == "absolute":
            d, cost = search.distinct(*search.least_absolute(matrix, np.vstack([d[:MOST_MINIMA], starts[:4]])))
        return d[:MOST_MINIMA], cost[:MOST_MINIMA]

    def _unit(self, d: Floats) -> Floats:
        return self.star.to_unit[0] + d @ self.star.to_unit[1]

    def _position(self, unit: Floats) -> Floats:
        centre, steps = self.star.to_unit
        return (unit - centre) @ steps.T / (steps**2).sum(axis=1)

    @cached_property
    def _bound_optimum(self) -> Floats | None:
        """In the unit cube, where a range or a demand makes the loss other than one polynomial. Otherwise None."""
        study = self.star.study
        search = self.search
        low, high = self.loss.ends
        allowed = study.derived(allowed_set)
        ends = self._unit(self._free_minima[0])
        if not ((low < high) & (self.loss.weights > 0)).any() and allowed.worst(ends[:1])[0] <= -1e-9:
            return None
        boxes = self._unit(np.array([search.low, search.high]).clip(-1e6, 1e6))
        boxes, held = boxes.clip(-3, 4) if not allowed.demands else boxes.clip(0, 1), boxes[0] == boxes[1]
        for box in (boxes, np.where(held, boxes, [[0.0], [1.0]])):
            if (found := allowed.least(lambda unit: self._cost(self._position(unit)), ends, *box)) is not None:
                return found
        raise WorkError(
            "No allowed point has the values that QuadTune's pin and drop hold. Take a parameter out of them."
        )

    @cached_property
    def minima(self) -> tuple[Floats, Floats]:
        """Their positions and losses, best first. Those that are not allowed are left out."""
        d, cost = self._free_minima
        if self._bound_optimum is None:
            kept = self.star.study.derived(allowed_set).worst(self._unit(d)) <= 0
            return d[kept], cost[kept]
        d = self._position(self._bound_optimum[None])
        return d, self._cost(d)

    @cached_property
    def recommended(self) -> dict[str, Value]:
        star = self.star
        point = (
            star.point(self.minima[0][0])
            if self._bound_optimum is None
            else star.study.space.points(self._bound_optimum[None])[0]
        )
        return self._with_pins(point)

    def _with_pins(self, point: Point) -> dict[str, Value]:
        """The point with each pinned value exactly as it was given, and each dropped parameter at the centre."""
        star = self.star
        pins = {name: value for name, value in star.options.pin.items() if name in star.names}
        return star.moved({name: point[name] for name in star.names} | pins)

    @cached_property
    def d(self) -> Floats:
        return self.star.position(self.recommended)

    @cached_property
    def start(self) -> Floats:
        return self.response.coefficients[:, 0]

    @cached_property
    def predicted(self) -> Floats:
        return self.response(self.d)

    @cached_property
    def default(self) -> Floats:
        """The outputs of the session's default run, which after the first iteration is not the centre."""
        position = self.star.study.reference_position
        return self.start if position is None or self.star.iteration == 1 else self.loss.outputs[position]

    @cached_property
    def baseline(self) -> Floats:
        """What every view compares with: the run against which scores are given, where it has a value."""
        values = self.loss.outputs[self.star.study.reference_position or 0]
        return np.where(np.isfinite(values), values, self.start)

    def forecast(self, values: Floats) -> Forecast:
        outputs = np.full(self.star.study.all_outputs.shape[1], np.nan)
        outputs[self.loss.order] = values
        return Forecast.of(self.star.study, outputs)

    @cached_property
    def confirming_run(self) -> Run | None:
        return self.star.study.find(self.recommended)

    @cached_property
    def achieved(self) -> Floats | None:
        run = self.confirming_run
        return self.loss.outputs[self.star.study.position[run.id]] if run and run.status == "done" else None

    @cached_property
    def outside(self) -> list[str]:
        # The runs of a Latin hypercube stop a little short of the ends of their ranges.
        slack = (1e-6 if self.response.r2 is None else 2 / len(self.loss.outputs)) * (
            self.response.high - self.response.low
        )
        beyond = (self.d < self.response.low - slack) | (self.d > self.response.high + slack)
        return [name for name, hit in zip(self.star.names, beyond, strict=True) if hit]

    @cached_property
    def _resampled_optima(self) -> Floats:
        """The optimum each time that the tiles are drawn again with replacement, with shape (draws, parameters).

        A tile that is drawn k times counts k times in the loss. Each search starts from the answer. Without fields
        the metrics are drawn, and with too few of either there are no draws.
        """
        count = self.star.options.bootstrap
        tiles = self.loss.scalars.start or len(self.loss.names)
        if tiles < FEWEST_RESAMPLED or not count:
            return np.empty((0, len(self.d)))
        matrix = self._matrix(np.nan_to_num(self.predicted))
        draws = np.ones((count, len(matrix)))
        draws[:, :tiles] = self.star.study.rng("bootstrap").multinomial(tiles, np.full(tiles, 1 / tiles), count)
        if self.star.options.error == "absolute":
            sizes = np.abs(matrix @ self.response.basis(self.d[None])[0])
            draws *= 0.5 / np.maximum(sizes, 0.3 * sizes.mean() + 1e-300)
        grams = np.array([(matrix.T * draw) @ matrix for draw in draws])
        optima = self.search.descend(grams, np.tile(self.d, (count, 1)))[0]
        allowed = self.star.study.derived(allowed_set)
        if allowed.demands:
            optima = self._position(allowed.pulled_in(self._unit(optima), self._unit(self.d[None])))
        return optima

    @cached_property
    def intervals(self) -> dict[str, list[float]]:
        """Each parameter's bootstrap range: from the 5th to the 95th percentile of the resampled optima."""
        if not len(self._resampled_optima):
            return {}
        ends = np.quantile(self._resampled_optima, BOOTSTRAP_QUANTILES, axis=0)
        return {name: self.star.value(j, ends[:, j]).tolist() for j, name in enumerate(self.star.names)}

    @cached_property
    def ensemble(self) -> list[Member]:
        """The resampled optima as values that the model can take, with the lowest loss first."""
        members = []
        for optimum in self._resampled_optima:
            parameters = self._with_pins(self.star.point(optimum))
            d = self.star.position(parameters)
            members.append(Member(parameters, d, self.loss(self.response(d))))
        return sorted(members, key=lambda member: member.loss)

    @cached_property
    def contributions(self) -> Floats:
        """The paper's T⁺, shape (outputs, parameters): what each parameter's move does to each output."""
        return np.nan_to_num(self.response.secants(self.d) * self.d)

    @cached_property
    def next_pair(self) -> list[str]:
        """The two parameters, not yet crossed, whose moves most act on the same regions."""
        effects = np.abs(self.contributions * self.loss.weights[:, None])
        overlap = np.triu(effects.T @ effects, 1)
        for pair in self.star.pairs:
            overlap[pair] = 0
        return [self.star.names[j] for j in np.unravel_index(overlap.argmax(), overlap.shape)] if overlap.any() else []
