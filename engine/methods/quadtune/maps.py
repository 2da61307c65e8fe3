"""QuadTune's figures of one field or series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import svd
from climtune.engine.base.words import number
from climtune.engine.fields.field import Field
from climtune.engine.methods.quadtune.solution import Solution
from climtune.engine.methods.quadtune.verdicts import VERDICTS, rivals, verdicts
from climtune.engine.views.fields.biases import beside_default, bias_figure
from climtune.engine.views.fields.points import (
    colour_limit,
    is_curve,
    kinds_figure,
    point_cards,
    point_figure,
    point_noun,
)
from climtune.engine.views.figures import Cards, Matrix, Page


@dataclass(frozen=True)
class FieldMaps:
    solution: Solution
    field: Field

    @property
    def rows(self) -> slice:
        return self.solution.loss.slices[self.field.name]

    def bias(self, values: Floats) -> Floats:
        return values[self.rows] - self.field.observed

    @cached_property
    def secants(self) -> Floats:
        return np.nan_to_num(self.solution.response.secants(self.solution.d)[self.rows])

    @cached_property
    def cards(self) -> Cards:
        s = self.solution
        before = self.bias(s.baseline)
        after = self.bias(s.predicted)
        labels = verdicts(s)[self.rows]
        achieved = None if s.achieved is None else self.bias(s.achieved)
        against = rivals(s, self.rows)

        def facts(i: int) -> list[str]:
            lines = [f"bias {number(before[i], 3)} → {number(after[i], 3)}"]
            lines += [] if achieved is None else [f"achieved {number(achieved[i], 3)}"]
            names = [s.loss.names[k].removeprefix(f"{self.field.name} ") for k in against[i]]
            return [*lines, VERDICTS[labels[i]], *[f"competes with {', '.join(names)}"] * bool(names)]

        return point_cards(self.field, before, facts, s.star.names, s.contributions[self.rows])

    def bias_page(self, achieved: bool = False) -> Page:
        s = self.solution
        field = self.field
        if (values := s.achieved if achieved else s.predicted) is None:
            return Page([], ["The recommended run has not been made. Press d to design it, and l to launch it."])
        which = "recommended run" if achieved else "predicted"
        return beside_default(
            s.star.study, field, bias_figure(s.star.study, field, which, values[self.rows], self.cards)
        )

    def loss_change_page(self) -> Page:
        s = self.solution
        change = (s.loss.term_losses(s.predicted) - s.loss.term_losses(s.baseline))[self.rows]
        signs = "gains (-) and loses (+)" if is_curve(self.field) else "gains (blue, -) and loses (red, +)"
        title = f"{self.field.name}: where tuning {signs}"
        return Page(
            [
                point_figure(
                    self.field,
                    title,
                    1000 * np.sign(change) * np.sqrt(np.abs(change)),
                    None,
                    self.cards,
                    "(1000 × root of the change)",
                )
            ]
        )

    def verdict_page(self) -> Page:
        labels = verdicts(self.solution)[self.rows]
        title = f"{self.field.name}: what tuning does to each {point_noun(self.field)}"
        return Page([kinds_figure(self.field, title, labels, VERDICTS, self.bias(self.solution.baseline), self.cards)])

    def sensitivity_page(self, j: int) -> Page:
        s = self.solution
        title = f"{self.field.name}: response to raising {s.star.names[j]} by its perturbation"
        responses = self.secants * s.search.perturbation
        return Page([point_figure(self.field, title, responses[:, j], colour_limit(responses), self.cards)])

    @cached_property
    def svd(self) -> tuple[Floats, Floats, Floats]:
        u, sizes, vt = svd(self.secants)
        signs = np.sign(vt[np.arange(len(vt)), np.abs(vt).argmax(axis=1)])
        return u * signs, sizes**2 / ((sizes**2).sum() or 1.0), vt * signs[:, None]

    def svd_page(self, k: int) -> Page:
        u, shares, _ = self.svd
        k = min(k, len(shares) - 1)
        title = f"{self.field.name}: singular pattern {k + 1}, {shares[k]:.0%} of the sensitivity"
        return Page([point_figure(self.field, title, u[:, k], None, self.cards, "unit vector")])

    def svd_matrix_page(self) -> Page:
        _, shares, vt = self.svd
        rows = [f"{k + 1} ({share:.0%})" for k, share in enumerate(shares)]
        title = f"{self.field.name}: the parameters in each singular pattern"
        return Page([Matrix(title, "unit vector", rows, self.solution.star.names, vt.tolist(), 1.0)])
