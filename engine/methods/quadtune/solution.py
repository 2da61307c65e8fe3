"""One iteration's answer: the optimum, how sure it is, and what the model then did."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.methods.quadtune.loss import Loss
from climtune.engine.methods.quadtune.response import Response
from climtune.engine.methods.quadtune.search import Search
from climtune.engine.methods.quadtune.star import Star
from climtune.engine.study import Run

# After the first iteration the runs lie close together, and their parabolas are trusted only so many times as far.
TRUST = 3.0
MOST_MINIMA = 8
FEWEST_RESAMPLED = 10


@dataclass(frozen=True)
class Solution:
    star: Star
    loss: Loss
    response: Response

    @cached_property
    def search(self) -> Search:
        star, response, options = self.star, self.response, self.star.options
        reach = np.maximum(np.maximum(-response.low, response.high), 1e-12)
        low, high = (star.position({p.name: getattr(p, end) for p in star.parameters}) for end in ("low", "high"))
        if options.bounds != "range":
            low, high = (
                (response.low, response.high) if options.bounds == "perturbed" else (-np.inf * reach, np.inf * reach)
            )
        if star.iteration > 1 and response.r2 is None:
            low, high = np.clip(-TRUST * reach, low, high), np.clip(TRUST * reach, low, high)
        pinned, at = np.isin(star.names, list(options.pin)), star.position({**star.centre, **options.pin})
        return Search(response.basis, np.where(pinned, at, low), np.where(pinned, at, high), reach, options.l1)

    @cached_property
    def _matrix(self) -> Floats:
        """The loss's terms are its product with the basis."""
        biases = self.response.coefficients.copy()
        biases[:, 0] -= self.loss.observed
        return self.loss.terms(biases)

    @cached_property
    def minima(self) -> tuple[Floats, Floats]:
        """Their positions and losses, best first."""
        search, matrix, options = self.search, self._matrix, self.star.options
        if options.search == "powell":
            return search.powell(matrix, self.loss.power)
        starts = search.starts(options.starts, self.star.study.rng("quadtune"))
        d, cost = search.distinct(*search.descend(matrix.T @ matrix, starts))
        if options.error == "absolute":
            d, cost = search.distinct(*search.least_absolute(matrix, np.vstack([d[:MOST_MINIMA], starts[:4]])))
        return d[:MOST_MINIMA], cost[:MOST_MINIMA]

    @cached_property
    def recommended(self) -> dict[str, float]:
        pins = {name: value for name, value in self.star.options.pin.items() if name in self.star.names}
        return self.star.point(self.minima[0][0]) | pins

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
    def intervals(self) -> dict[str, list[float]]:
        """Where 90% of the optima lie when the tiles are drawn again with replacement."""
        tiles, matrix, count = self.loss.scalars.start, self._matrix, self.star.options.bootstrap
        tiles = tiles or len(self.loss.names)
        if tiles < FEWEST_RESAMPLED or not count:
            return {}
        draws = np.ones((count, len(matrix)))
        draws[:, :tiles] = self.star.study.rng("bootstrap").multinomial(tiles, np.full(tiles, 1 / tiles), count)
        if self.star.options.error == "absolute":
            sizes = np.abs(matrix @ self.response.basis(self.d[None])[0])
            draws *= 0.5 / np.maximum(sizes, 0.3 * sizes.mean() + 1e-300)
        grams = np.array([(matrix.T * draw) @ matrix for draw in draws])
        ends = np.quantile(self.search.descend(grams, np.tile(self.d, (count, 1)))[0], [0.05, 0.95], axis=0)
        return {name: self.star.value(j, ends[:, j]).tolist() for j, name in enumerate(self.star.names)}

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
