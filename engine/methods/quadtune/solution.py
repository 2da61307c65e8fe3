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
# Only this many of the best local minima are kept.
MOST_MINIMA = 8
# With fewer tiles, dates or metrics than this to resample, there is no bootstrap.
FEWEST_RESAMPLED = 10
# The ends of a bootstrap range.
BOOTSTRAP_QUANTILES = (0.05, 0.95)


class Member(NamedTuple):
    """One near-optimal set: its values, its position, and its predicted loss when every tile counts once."""

    parameters: dict[str, Value]
    d: Floats
    loss: float


@dataclass(frozen=True)
class Solution:
    """The minimum of one iteration's emulated loss, and what follows from it. Each part is computed on first use.

    Positions d are those of `Star`, and vectors of outputs are in the order of `RegionalLoss`.
    """

    star: Star
    loss: RegionalLoss
    response: Response

    @cached_property
    def search(self) -> Search:
        """Return the search, with the bounds that the options set. A pinned parameter has both bounds at its pin."""
        star = self.star
        response = self.response
        options = self.star.options
        perturbation = np.maximum(np.maximum(-response.low, response.high), 1e-12)
        if options.bounds == "range":
            low = star.position({p.name: p.low for p in star.parameters})
            high = star.position({p.name: p.high for p in star.parameters})
        elif options.bounds == "perturbed":
            low = response.low
            high = response.high
        else:
            low = -np.inf * perturbation
            high = np.inf * perturbation
        if star.iteration > 1 and response.r2 is None:
            trust_radius = TRUST * perturbation
            low, high = np.clip(-trust_radius, low, high), np.clip(trust_radius, low, high)
        pinned = np.isin(star.names, list(options.pin))
        pin_position = star.position({**star.centre, **options.pin})
        low = np.where(pinned, pin_position, low)
        high = np.where(pinned, pin_position, high)
        return Search(response.basis, low, high, perturbation, options.l1)

    @cached_property
    def _other_rows(self) -> Floats:
        """Return the rows that `_matrix` has besides those of the biases, with shape (rows, basis terms).

        Their products with the basis are the prior's terms, and then terms for the noise that the emulator inherits
        from its runs, which grows with the distance from them.
        """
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
        """Return the matrix M such that M φ(d) holds all the terms of the loss at position d.

        A target that is a range has no bias inside it, so M holds only while each output stays on the same side of its
        range as in `values`.
        """
        biases = self.response.coefficients.copy()
        low, high = self.loss.ends
        biases[:, 0] -= np.clip(values, low, high)
        biases[(values > low) & (values < high)] = 0
        return np.vstack([self.loss.terms(biases), self._other_rows])

    def _cost(self, d: Floats) -> Floats:
        """Return the whole objective, with prior, noise and L1 penalty, at positions of shape (points, parameters)."""
        basis = self.response.basis(d).T
        bias_losses = self.loss.term_losses(self.response.coefficients @ basis)
        other_losses = np.abs(self._other_rows @ basis) ** self.loss.power
        return np.vstack([bias_losses, other_losses]).sum(axis=0) + self.star.options.l1 * np.abs(d).sum(axis=1)

    @cached_property
    def _free_minima(self) -> tuple[Floats, Floats]:
        """Return the positions and losses of the local minima, best first, without regard to the allowed set."""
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
        """Convert positions d to points of the study's unit cube."""
        return self.star.to_unit[0] + d @ self.star.to_unit[1]

    def _position(self, unit: Floats) -> Floats:
        """Convert points of the study's unit cube to positions d."""
        centre, steps = self.star.to_unit
        return (unit - centre) @ steps.T / (steps**2).sum(axis=1)

    @cached_property
    def _bound_optimum(self) -> Floats | None:
        """Return the optimum of a last, constrained search as a point of the unit cube, or None if none is needed.

        It is needed if a target is a range, which makes the loss other than one polynomial, or if the best of the
        free minima is not allowed.
        """
        study = self.star.study
        search = self.search
        low, high = self.loss.ends
        allowed = study.derived(allowed_set)
        starts = self._unit(self._free_minima[0])
        has_range_target = ((low < high) & (self.loss.weights > 0)).any()
        if not has_range_target and allowed.worst(starts[:1])[0] <= -1e-9:
            return None
        bounds = self._unit(np.array([search.low, search.high]).clip(-1e6, 1e6))
        held = bounds[0] == bounds[1]
        bounds = bounds.clip(0, 1) if allowed.demands else bounds.clip(-3, 4)
        # If the search's bounds hold no allowed point, try the whole range of every parameter that is not held.
        whole_ranges = np.where(held, bounds, [[0.0], [1.0]])
        for box in (bounds, whole_ranges):
            optimum = allowed.least(lambda unit: self._cost(self._position(unit)), starts, *box)
            if optimum is not None:
                return optimum
        raise WorkError(
            "No allowed point has the values that QuadTune's pin and drop hold. Take a parameter out of them."
        )

    @cached_property
    def minima(self) -> tuple[Floats, Floats]:
        """Return the positions and losses of the allowed minima, best first."""
        d, cost = self._free_minima
        if self._bound_optimum is None:
            kept = self.star.study.derived(allowed_set).worst(self._unit(d)) <= 0
            return d[kept], cost[kept]
        d = self._position(self._bound_optimum[None])
        return d, self._cost(d)

    @cached_property
    def recommended(self) -> dict[str, Value]:
        if self._bound_optimum is None:
            positions, _ = self.minima
            point = self.star.point(positions[0])
        else:
            point = self.star.study.space.points(self._bound_optimum[None])[0]
        return self._with_pins(point)

    def _with_pins(self, point: Point) -> dict[str, Value]:
        """Return the point with each pinned value exactly as it was given, and each dropped parameter at the centre."""
        star = self.star
        pins = {name: value for name, value in star.options.pin.items() if name in star.names}
        return star.moved({name: point[name] for name in star.names} | pins)

    @cached_property
    def d(self) -> Floats:
        """Return the position of the recommended values."""
        return self.star.position(self.recommended)

    @cached_property
    def start(self) -> Floats:
        """Return the emulator's outputs at the centre."""
        return self.response.coefficients[:, 0]

    @cached_property
    def predicted(self) -> Floats:
        """Return the emulator's outputs at the recommended values."""
        return self.response(self.d)

    @cached_property
    def default(self) -> Floats:
        """Return the outputs of the session's default run, which after the first iteration is not the centre."""
        position = self.star.study.reference_position
        return self.start if position is None or self.star.iteration == 1 else self.loss.outputs[position]

    @cached_property
    def baseline(self) -> Floats:
        """Return the outputs that the views compare with: the reference run's, with the centre's where it has none."""
        values = self.loss.outputs[self.star.study.reference_position or 0]
        return np.where(np.isfinite(values), values, self.start)

    def forecast(self, values: Floats) -> Forecast:
        """Return the forecast of a run that has these outputs."""
        outputs = np.full(self.star.study.all_outputs.shape[1], np.nan)
        outputs[self.loss.order] = values
        return Forecast.of(self.star.study, outputs)

    @cached_property
    def confirming_run(self) -> Run | None:
        return self.star.study.find(self.recommended)

    @cached_property
    def achieved(self) -> Floats | None:
        """Return the outputs of the run at the recommended values, or None if there is no such finished run."""
        run = self.confirming_run
        return self.loss.outputs[self.star.study.position[run.id]] if run and run.status == "done" else None

    @cached_property
    def outside(self) -> list[str]:
        """Return the parameters whose recommended value lies outside the range of the emulator's runs."""
        # The runs of a Latin hypercube stop a little short of the ends of their ranges.
        slack_share = 1e-6 if self.response.r2 is None else 2 / len(self.loss.outputs)
        slack = slack_share * (self.response.high - self.response.low)
        beyond = (self.d < self.response.low - slack) | (self.d > self.response.high + slack)
        return [name for name, is_beyond in zip(self.star.names, beyond, strict=True) if is_beyond]

    @cached_property
    def _resampled_optima(self) -> Floats:
        """Return the optimum for each bootstrap resampling of the tiles (Efron 1979), with shape (draws, parameters).

        A tile that is drawn k times counts k times in the loss. Each search starts from the answer. Without a tuned
        field the metrics are drawn, and with too few of either there are no draws.
        """
        count = self.star.options.bootstrap
        first_metric = self.loss.scalars.start
        has_tiles = self.loss.weights[:first_metric].any()
        drawn = slice(0, first_metric) if has_tiles else slice(first_metric, len(self.loss.names))
        size = drawn.stop - drawn.start
        if size < FEWEST_RESAMPLED or not count:
            return np.empty((0, len(self.d)))
        matrix = self._matrix(np.nan_to_num(self.predicted))
        draws = np.ones((count, len(matrix)))
        draws[:, drawn] = self.star.study.rng("bootstrap").multinomial(size, np.full(size, 1 / size), count)
        if self.star.options.error == "absolute":
            # One round of reweighted least squares stands in for the absolute loss.
            abs_residuals = np.abs(matrix @ self.response.basis(self.d[None])[0])
            draws *= 0.5 / np.maximum(abs_residuals, 0.3 * abs_residuals.mean() + 1e-300)
        grams = np.array([(matrix.T * draw) @ matrix for draw in draws])
        optima = self.search.descend(grams, np.tile(self.d, (count, 1)))[0]
        allowed = self.star.study.derived(allowed_set)
        if allowed.demands:
            optima = self._position(allowed.pulled_in(self._unit(optima), self._unit(self.d[None])))
        return optima

    @cached_property
    def intervals(self) -> dict[str, list[float]]:
        """Return each parameter's bootstrap range, from the 5th to the 95th percentile of the resampled optima."""
        if not len(self._resampled_optima):
            return {}
        ends = np.quantile(self._resampled_optima, BOOTSTRAP_QUANTILES, axis=0)
        return {name: self.star.value(j, ends[:, j]).tolist() for j, name in enumerate(self.star.names)}

    @cached_property
    def ensemble(self) -> list[Member]:
        """Return the resampled optima as values that the model can take, with the lowest loss first."""
        members = []
        for optimum in self._resampled_optima:
            parameters = self._with_pins(self.star.point(optimum))
            d = self.star.position(parameters)
            members.append(Member(parameters, d, self.loss(self.response(d))))
        return sorted(members, key=lambda member: member.loss)

    @cached_property
    def contributions(self) -> Floats:
        """Return what each parameter's move adds to each output, with shape (outputs, parameters).

        This is the paper's T⁺_ij = S⁺_ij d_j (Eq. 31).
        """
        return np.nan_to_num(self.response.secants(self.d) * self.d)

    @cached_property
    def next_pair(self) -> list[str]:
        """Return the two parameters without a cross term whose moves most act on the same regions, or an empty list."""
        effects = np.abs(self.contributions * self.loss.weights[:, None])
        overlap = np.triu(effects.T @ effects, 1)
        for pair in self.star.pairs:
            overlap[pair] = 0
        if not overlap.any():
            return []
        return [self.star.names[j] for j in np.unravel_index(overlap.argmax(), overlap.shape)]
