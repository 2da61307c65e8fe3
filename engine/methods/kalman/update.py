"""One Kalman update, from the members of an ensemble that finished. All is in the unit cube."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import LowRank, svd


@dataclass(frozen=True)
class Estimate:
    """`root` has rows whose products are the covariance. `terms` are those expected at the mean."""

    mean: Floats
    root: Floats
    terms: Floats

    @property
    def covariance(self) -> Floats:
        return self.root.T @ self.root


def _update(mean: Floats, at_mean: Floats, spread: Floats, response: Floats, rest: Floats) -> Estimate:
    """`response` is how the terms move along each row of `spread`, and `rest` what else they do."""
    errors = LowRank(np.ones(len(at_mean)), rest)
    white = errors.whiten(response)
    miss = errors.whiten(at_mean[None])[0]
    # The precision between members is 1 + white white', which these modes spare forming.
    modes, sizes, patterns = svd(white)
    weights = -modes @ (sizes / (1 + sizes**2) * (patterns @ miss))
    narrower = spread - (modes * (1 - (1 + sizes**2) ** -0.5)) @ (modes.T @ spread)
    return Estimate(mean + weights @ spread, narrower, at_mean + weights @ response)


def transformed(members: Floats, terms: Floats) -> Estimate:
    """The ensemble transform (Bishop et al. 2001). Each row of the spread belongs to one member."""
    spread, response = ((values - values.mean(axis=0)) / np.sqrt(len(members) - 1) for values in (members, terms))
    return _update(members.mean(axis=0), terms.mean(axis=0), spread, response, terms[:0])


def unscented(spread: Floats, members: Floats, terms: Floats, centre: int | None) -> Estimate:
    """The unscented update (Huang et al. 2022) of an estimate that had this spread.

    The slopes come by regression, which is the same where every point is in its place, and still holds where some
    failed or had to be moved. If the centre failed, the mean of the others stands in for it.
    """
    mean, at_mean = (values.mean(axis=0) if centre is None else values[centre] for values in (members, terms))
    moves = members - mean
    changes = terms - at_mean
    slopes = np.linalg.lstsq(moves, changes, rcond=1e-8)[0]
    return _update(mean, at_mean, spread, spread @ slopes, (changes - moves @ slopes) / np.sqrt(len(members) - 1))
