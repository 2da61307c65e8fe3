"""One Kalman update, from the members of an ensemble that finished.

Parameters are in the unit cube. A run's terms are its residuals, scaled so that their errors are independent with a
variance of 1, followed by the prior's. The update seeks the parameters at which the terms are zero.
"""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import LowRank, svd


@dataclass(frozen=True)
class Estimate:
    """A normal estimate of the parameters.

    mean:  shape (parameters,).
    root:  a square root A of the covariance Aᵀ A, with shape (rows, parameters).
    terms: the terms that are expected at the mean. It is empty before the first update.
    """

    mean: Floats
    root: Floats
    terms: Floats

    @property
    def covariance(self) -> Floats:
        return self.root.T @ self.root


def _update(mean: Floats, mean_terms: Floats, root: Floats, response: Floats, unexplained: Floats) -> Estimate:
    """Return the estimate after a Kalman update in square-root form.

    With A the `root`, r the `mean_terms` and Y the `response`, which has the change in the terms along each row of A,

        w = -(I + Y R⁻¹ Yᵀ)⁻¹ Y R⁻¹ r,    new mean = mean + w A,    new root = (I + Y R⁻¹ Yᵀ)^(-1/2) A

    The error covariance is R = I + Uᵀ U, where U, `unexplained`, is the terms' variation that Y does not account for.
    """
    errors = LowRank(np.ones(len(mean_terms)), unexplained)
    white_response = errors.whiten(response)
    white_terms = errors.whiten(mean_terms[None])[0]
    # The SVD of the whitened response diagonalises I + Y R⁻¹ Yᵀ, which therefore need not be formed.
    u, s, vt = svd(white_response)
    weights = -u @ (s / (1 + s**2) * (vt @ white_terms))
    reduction = 1 - (1 + s**2) ** -0.5
    new_root = root - (u * reduction) @ (u.T @ root)
    return Estimate(mean + weights @ root, new_root, mean_terms + weights @ response)


def _anomalies(values: Floats) -> Floats:
    """Return the rows' departures A from their mean, scaled so that Aᵀ A is the sample covariance."""
    return (values - values.mean(axis=0)) / np.sqrt(len(values) - 1)


def transformed(members: Floats, terms: Floats) -> Estimate:
    """Return the estimate after the ensemble transform update (Bishop et al. 2001).

    `members` has shape (members, parameters) and `terms` shape (members, terms). The new root has a row for each
    member.
    """
    return _update(members.mean(axis=0), terms.mean(axis=0), _anomalies(members), _anomalies(terms), terms[:0])


def unscented(root: Floats, members: Floats, terms: Floats, centre: int | None) -> Estimate:
    """Return the estimate after the unscented update (Huang et al. 2022) of one whose covariance had this root.

    `members` are the sigma points, and `centre` is the row of the central one. If that failed it is None, and the mean
    of the others stands in for it. The slopes come by regression, which is the same where every point is in its
    place, and still holds where some failed or had to be moved.
    """
    mean = members.mean(axis=0) if centre is None else members[centre]
    mean_terms = terms.mean(axis=0) if centre is None else terms[centre]
    moves = members - mean
    changes = terms - mean_terms
    slopes = np.linalg.lstsq(moves, changes, rcond=1e-8)[0]
    unexplained = (changes - moves @ slopes) / np.sqrt(len(members) - 1)
    return _update(mean, mean_terms, root, root @ slopes, unexplained)
