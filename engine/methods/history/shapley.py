"""Variance-based sensitivity from a sample whose inputs depend on each other, as they do within NROY.

Let c(u) = Var E[y | x_u] / Var y be the share of the variance that a set u of the parameters explains. A parameter's
first-order index is c({j}). Its Shapley effect is c(u + j) - c(u), averaged over all orders of the parameters, where
u is those that come before j. Shapley effects sum to 1 however the inputs depend on each other (Owen and Prieur 2017,
https://doi.org/10.1137/16M1097717). Orders are sampled as in Song et al. (2016, https://doi.org/10.1137/15M1048070).

Each c(u) is estimated as the adjusted R² of a regression on a spline in each parameter of u and on their products in
pairs. What the regression on all the parameters misses is left unexplained, and is not shared out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from math import factorial

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.space import one_hot

# The quantiles of a parameter at which its spline may bend.
KNOTS = np.arange(1, 7) / 7
# To bound the time, the regression has at most this many products of pairs.
MOST_PRODUCTS = 200
# This bounds the time. With so many orders, an effect's standard error from sampling them is about 0.01 or less.
MOST_ORDERS = 400
# Added to the unit variance of each term, so that one which repeats others does no harm.
RIDGE = 1e-9


@dataclass(frozen=True)
class Effects:
    """Shares of the variance. The arrays have shape (parameters,), and `shapley` sums to 1 - `unexplained`."""

    first: Floats
    shapley: Floats
    unexplained: float


def _standardised(columns: Floats) -> Floats:
    """Give each column a mean of 0 and a variance of 1. A constant one becomes 0."""
    sd = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(sd > 1e-12, sd, np.inf)


def _spline(values: Floats) -> Floats:
    """Return a line, a parabola and a bend at each knot, as columns."""
    bends = np.maximum(values[:, None] - np.quantile(values, KNOTS), 0)
    return np.column_stack([values, values**2, bends])


def _terms(unit: Floats, y: Floats, choice_counts: Sequence[int]) -> tuple[Floats, Ints]:
    """Return the regression's terms, shape (points, terms), and the two parameters in each, shape (terms, 2).

    A term in one parameter names it twice. Of too many products, those are kept that best follow what the splines miss.
    """
    linear = [_standardised(one_hot(unit[:, [j]], [choices])) for j, choices in enumerate(choice_counts)]
    columns: list[Floats] = []
    owners = []
    for j, choices in enumerate(choice_counts):
        basis = linear[j] if choices else _spline(linear[j][:, 0])
        columns.extend(basis.T)
        owners.extend([(j, j)] * basis.shape[1])
    additive = _standardised(np.column_stack(columns))
    residual = y - additive @ np.linalg.lstsq(additive, y)[0]

    pairs = combinations(range(len(linear)), 2)
    products = [(i, j, a, b) for i, j in pairs for a in linear[i].T for b in linear[j].T]
    strengths = [abs((a * b) @ residual) for _, _, a, b in products]
    for k in np.argsort(strengths)[::-1][: min(MOST_PRODUCTS, len(y) // 10)]:
        i, j, a, b = products[k]
        columns.append(a * b)
        owners.append((i, j))
    return _standardised(np.column_stack(columns)), np.array(owners)


@dataclass(frozen=True)
class _Regression:
    """The correlations of the terms with each other and with y, from which any subset of them can be fitted."""

    between: Floats
    with_y: Floats
    points: int

    def nested(self, terms: Ints) -> Floats:
        """Return the adjusted R² of the first term, of the first two, and so on, from one Cholesky factor."""
        from scipy.linalg import cholesky, solve_triangular

        factor = cholesky(self.between[np.ix_(terms, terms)] + RIDGE * np.eye(len(terms)), lower=True)
        r2 = np.cumsum(solve_triangular(factor, self.with_y[terms], lower=True) ** 2)
        independent_terms = np.cumsum(factor.diagonal() ** 2 > 100 * RIDGE)
        return 1 - (1 - r2) * (self.points - 1) / (self.points - 1 - independent_terms)


def _orders(parameters: int, rng: np.random.Generator) -> list[Ints]:
    """Return every order, or if those are too many, random ones with their reverses."""
    if factorial(parameters) <= MOST_ORDERS:
        return [np.array(order) for order in permutations(range(parameters))]
    drawn = [rng.permutation(parameters) for _ in range(MOST_ORDERS // 2)]
    return [*drawn, *(order[::-1] for order in drawn)]


def fewest_points(choice_counts: Sequence[int]) -> int:
    """Return how many points `shapley_effects` needs: five for each term in one parameter, and at least 200."""
    return max(5 * sum(choices or 2 + len(KNOTS) for choices in choice_counts), 200)


def shapley_effects(unit: Floats, y: Floats, choice_counts: Sequence[int], rng: np.random.Generator) -> Effects:
    """Share the variance of y, shape (points,), among the columns of `unit`, shape (points, parameters).

    y must vary. `choice_counts` has the number of choices of each switch, and 0 for a number.
    """
    y = (y - y.mean()) / y.std()
    terms, owners = _terms(unit.astype(float), y, choice_counts)
    regression = _Regression(terms.T @ terms / len(y), terms.T @ y / len(y), len(y))
    parameters = unit.shape[1]
    first = [regression.nested(np.flatnonzero((owners == j).all(axis=1)))[-1] for j in range(parameters)]

    orders = _orders(parameters, rng)
    shapley = np.zeros(parameters)
    for order in progress.each("Sharing out the variance", orders):
        # A term joins the regression with the later of its two parameters.
        joins_at = np.argsort(order)[owners].max(axis=1)
        last_terms = np.cumsum(np.bincount(joins_at)) - 1
        explained = regression.nested(np.argsort(joins_at, kind="stable"))[last_terms]
        shapley[order] += np.diff(explained, prepend=0) / len(orders)
    return Effects(np.clip(first, 0, 1), shapley.clip(0, 1), float(np.clip(1 - shapley.sum(), 0, 1)))
