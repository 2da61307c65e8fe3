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
    """The pages that show a solution on the points of one field. Figure numbers are those of Larson et al. (2025)."""

    solution: Solution
    field: Field

    @property
    def rows(self) -> slice:
        return self.solution.loss.slices[self.field.name]

    def bias(self, values: Floats) -> Floats:
        return values[self.rows] - self.field.observed

    @cached_property
    def secants(self) -> Floats:
        """Return the field's rows of S⁺ at the optimum, with shape (regions, parameters)."""
        return np.nan_to_num(self.solution.response.secants(self.solution.d)[self.rows])

    @cached_property
    def cards(self) -> Cards:
        """Return the card that is shown for each point: its bias, label and rivals, and what each parameter adds."""
        solution = self.solution
        before = self.bias(solution.baseline)
        after = self.bias(solution.predicted)
        labels = verdicts(solution)[self.rows]
        achieved = None if solution.achieved is None else self.bias(solution.achieved)
        rivals_of = rivals(solution, self.rows)

        def facts(i: int) -> list[str]:
            lines = [f"bias {number(before[i], 3)} → {number(after[i], 3)}"]
            if achieved is not None:
                lines.append(f"achieved {number(achieved[i], 3)}")
            lines.append(VERDICTS[labels[i]])
            names = [solution.loss.names[k].removeprefix(f"{self.field.name} ") for k in rivals_of[i]]
            if names:
                lines.append(f"competes with {', '.join(names)}")
            return lines

        return point_cards(self.field, before, facts, solution.star.names, solution.contributions[self.rows])

    def bias_page(self, achieved: bool = False) -> Page:
        """Show the predicted bias, or if `achieved` that of the recommended run, beside the default's (Figs. 2, 3)."""
        solution = self.solution
        field = self.field
        values = solution.achieved if achieved else solution.predicted
        if values is None:
            return Page([], ["The recommended run has not been made. Press d to design it, and l to launch it."])
        which = "recommended run" if achieved else "predicted"
        figure = bias_figure(solution.star.study, field, which, values[self.rows], self.cards)
        return beside_default(solution.star.study, field, figure)

    def loss_change_page(self) -> Page:
        """Show how tuning changes each point's loss, on a signed square-root scale (Fig. 5)."""
        solution = self.solution
        change = (solution.loss.term_losses(solution.predicted) - solution.loss.term_losses(solution.baseline))[
            self.rows
        ]
        signs = "gains (-) and loses (+)" if is_curve(self.field) else "gains (blue, -) and loses (red, +)"
        title = f"{self.field.name}: where tuning {signs}"
        signed_root = 1000 * np.sign(change) * np.sqrt(np.abs(change))
        return Page([point_figure(self.field, title, signed_root, None, self.cards, "(1000 × root of the change)")])

    def verdict_page(self) -> Page:
        labels = verdicts(self.solution)[self.rows]
        title = f"{self.field.name}: what tuning does to each {point_noun(self.field)}"
        return Page([kinds_figure(self.field, title, labels, VERDICTS, self.bias(self.solution.baseline), self.cards)])

    def sensitivity_page(self, j: int) -> Page:
        """Show column j of S⁺ times that parameter's perturbation, which is in the field's units (Fig. 10)."""
        solution = self.solution
        title = f"{self.field.name}: response to raising {solution.star.names[j]} by its perturbation"
        responses = self.secants * solution.search.perturbation
        return Page([point_figure(self.field, title, responses[:, j], colour_limit(responses), self.cards)])

    @cached_property
    def svd(self) -> tuple[Floats, Floats, Floats]:
        """Decompose S⁺, and return U, each pattern's share of the squared singular values, and Vᵀ.

        The signs are chosen so that the largest entry in each row of Vᵀ is positive.
        """
        u, singular_values, vt = svd(self.secants)
        signs = np.sign(vt[np.arange(len(vt)), np.abs(vt).argmax(axis=1)])
        shares = singular_values**2 / ((singular_values**2).sum() or 1.0)
        return u * signs, shares, vt * signs[:, None]

    def svd_page(self, k: int) -> Page:
        """Show the left singular vector k of S⁺ on the field's points."""
        u, shares, _ = self.svd
        k = min(k, len(shares) - 1)
        title = f"{self.field.name}: singular pattern {k + 1}, {shares[k]:.0%} of the sensitivity"
        return Page([point_figure(self.field, title, u[:, k], None, self.cards, "unit vector")])

    def svd_matrix_page(self) -> Page:
        """Show the right singular vectors of S⁺, which give the mix of parameters that makes each pattern."""
        _, shares, vt = self.svd
        rows = [f"{k + 1} ({share:.0%})" for k, share in enumerate(shares)]
        title = f"{self.field.name}: the parameters in each singular pattern"
        return Page([Matrix(title, "unit vector", rows, self.solution.star.names, vt.tolist(), 1.0)])
