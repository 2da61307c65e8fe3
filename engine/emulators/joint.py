"""One emulator of all the metrics and tiles together, with the noise that is common to them.

It depends on the runs alone. A few metrics are emulated as they are; more, and maps, through their principal
components.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Arrays, Floats, Ints
from climtune.engine.base.covariance import power
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.gaussian import gp_fit
from climtune.engine.emulators.gaussian.kin import Kin
from climtune.engine.emulators.gaussian.process import Process
from climtune.engine.emulators.gaussian.stack import Stack
from climtune.engine.emulators.noise import GIVEN, YEARS, Noise, given_noise, known_noise, weather_samples
from climtune.engine.emulators.pooling import Pool, kin_among, pool_of
from climtune.engine.emulators.regimes import nearest_run
from climtune.engine.study import Study

FEWEST_RUNS = 3
# So many metrics are emulated as they are. Of components, so many get a kernel of their own, and the rest share one.
AS_THEY_ARE, OWN_KERNELS = 40, 12
MOST_MODES = 80
MOST_BLOCKS = 40
MOST_SAMPLES = 120
# A run's noise grows with its squared distance from the nearest run to this power, in units of the distance within
# which this share of the runs lie. So far runs inform the trend without bending the fit.
DOUBT_POWER, NEAR = 1.5, 0.6
# The prior on the logarithm of that growth, as centre and spread; and the spread about the shared fit's.
DOUBT, OWN_DOUBT = (-5.0, 3.0), 2.0


@dataclass(frozen=True)
class Block:
    """Outputs that the same runs have, as `scores` (runs, k) @ `patterns` (k, columns) + `mean` + `rest`.

    The scores have a variance of 1. `shares` is how many outputs each is worth. Those of a `plain` block are the
    outputs themselves.
    """

    columns: Ints
    rows: Ints
    mean: Floats
    patterns: Floats
    scores: Floats
    rest: Floats
    shares: Floats
    noise: Noise
    plain: bool = False


def _block(study: Study, columns: Ints, rows: Ints) -> Block:
    values, known = study.derived(pool_of).values[np.ix_(rows, columns)], study.derived(known_noise)[columns.tolist()]
    mean = np.nanmean(values, axis=0)
    anomalies = np.nan_to_num(values - mean)
    spread = anomalies.std(axis=0)
    spread = np.maximum(spread, 0.05 * np.median(spread) * (columns >= len(study.targets)))
    named, matrix = study.derived(given_noise)
    whole = set(columns.tolist()) <= set(named) and len(columns) > 1
    if len(columns) <= (AS_THEY_ARE if columns[0] < len(study.targets) else OWN_KERNELS) and not whole:
        scores, ones = anomalies / spread, np.ones(len(columns))
        return Block(columns, rows, mean, np.diag(spread), scores, 0 * anomalies, ones, known.scaled(spread), True)
    into: Floats = anomalies / spread
    back: Floats | None = None
    if whole:
        own = [named.index(k) for k in columns.tolist()]
        sd = np.sqrt(matrix.diagonal()[own])
        correlation = matrix[np.ix_(own, own)] / np.outer(sd, sd)
        into, back = anomalies / sd @ power(correlation, -0.5), power(correlation, 0.5) * sd
    basis = Components.of(into, np.ones(len(columns)))
    scores, patterns = basis.scores[:, :MOST_MODES], basis.patterns[:MOST_MODES]
    sizes = scores.std(axis=0)
    noise = Noise(np.ones(len(sizes)), np.full(len(sizes), known.freedom.min()), [""] * len(sizes))
    if not whole:
        samples = study.derived(weather_samples)[:, columns]
        samples = samples[np.isfinite(samples).all(axis=1)]
        along = Noise(patterns**2 @ (known.variance / spread**2), noise.freedom, noise.sources)
        noise = Noise.of_samples(samples / spread @ patterns.T, "") if len(samples) else along
        noise = noise if len(samples) or set(known.sources) == {YEARS} else Noise.unknown(len(sizes))
    patterns = sizes[:, None] * (patterns * spread if back is None else patterns @ back)
    shares = sizes**2 / (sizes**2).sum() * min(len(columns), OWN_KERNELS)
    return Block(
        columns,
        rows,
        mean,
        patterns,
        scores / sizes,
        anomalies - scores / sizes @ patterns,
        shares,
        noise.scaled(sizes),
    )


def _blocks(study: Study) -> Iterator[Block]:
    values = study.derived(pool_of).values
    has, size = np.isfinite(values), np.fmax.reduce(np.abs(values), axis=0)
    varies = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0) > 1e-12 * size
    groups: dict[tuple[bool, bytes], list[int]] = {}
    for k in np.flatnonzero(varies & (has.sum(axis=0) >= FEWEST_RUNS)).tolist():
        groups.setdefault((k < len(study.targets), has[:, k].tobytes()), []).append(k)
    found = list(groups.values())
    if len(found) > MOST_BLOCKS:
        # So many patterns of gaps are filled with the mean instead.
        metrics = sorted(k for group in found for k in group if k < len(study.targets))
        found = [metrics, *(group for group in found if group[0] >= len(study.targets))]
    for columns in filter(None, found):
        yield _block(study, np.array(columns), np.flatnonzero(has[:, columns].any(axis=1)))


def _doubt(study: Study, blocks: Sequence[Block]) -> Floats:
    away, i = np.zeros(len(study.derived(pool_of).unit)), study.derived(nearest_run)
    for block in (block for block in blocks if i in block.rows):
        away[block.rows] += (block.scores - block.scores[block.rows == i]) ** 2 @ block.shares
    return np.minimum(away / (np.quantile(away, NEAR) + 1e-12), 1e3) ** DOUBT_POWER


def _best_fit(
    x: Floats, y: Floats, prior: gp_fit.Prior, start: Floats, doubt: Floats, about: Sequence[float], kin: Kin | None
) -> Floats:
    return gp_fit.most_probable(x, y, prior.with_doubt(*about), np.append(start, about[0]), doubt, kin)


def _fit(pool: Pool, blocks: Sequence[Block], doubt: Floats, own: Sequence[tuple[int, int]]) -> Arrays:
    """The fit to all the components together, and then to each of those that have their own."""
    x = 2 * pool.unit - 1
    together = np.zeros((len(x), sum(len(block.shares) for block in blocks)))
    ends = np.cumsum([0, *(len(block.shares) for block in blocks)])
    for block, start in zip(blocks, ends, strict=False):
        together[block.rows, start : start + len(block.shares)] = block.scores * np.sqrt(block.shares)
    leading = np.argsort(-together.var(axis=0), kind="stable")[:OWN_KERNELS]
    size = together[:, leading].std()
    variance, freedom = (
        np.concatenate([getattr(b.noise, key) * (b.shares if key == "variance" else 1) for b in blocks])
        for key in ("variance", "freedom")
    )
    broad = gp_fit.Prior.broad(x.shape[1])
    prior = broad.knowing(variance[leading].mean() / size**2, freedom[leading].min())
    fits = [_best_fit(x, together[:, leading] / size, prior, prior.centre, doubt, DOUBT, pool.kin)]
    about = (fits[0][-1], OWN_DOUBT) if len(leading) > 1 else DOUBT
    for b, k in progress.each("Fitting emulators", own):
        block, shared = blocks[b], fits[0][:-1]
        prior = (broad.around(shared) if len(leading) > 1 else broad).knowing(
            block.noise.variance[k], block.noise.freedom[k]
        )
        fits.append(
            _best_fit(
                x[block.rows],
                block.scores[:, [k]],
                prior,
                shared,
                doubt[block.rows],
                about,
                kin_among(pool, block.rows),
            )
        )
    return {"fits": np.array(fits)}


def _correlation(samples: Floats) -> Floats:
    """Rows whose products give the samples' correlations, shrunk as far as chance could explain them.

    The shrinkage is that of Schäfer and Strimmer (2005).
    """
    samples = samples[np.linspace(0, len(samples) - 1, min(len(samples), MOST_SAMPLES)).astype(int)]
    rows = samples / (np.linalg.norm(samples, axis=0) + 1e-300)
    squares = rows**2
    signal = float(((rows @ rows.T) ** 2).sum() - (squares.sum(axis=0) ** 2).sum())
    chance = float((squares.sum(axis=1) ** 2).sum() - (squares**2).sum()) - signal / max(len(rows), 1)
    return rows * np.sqrt(np.clip(1 - chance / signal, 0, 0.95)) if signal > 1e-9 and len(rows) > 5 else rows[:0]


@dataclass(frozen=True, eq=False)
class Joint:
    """Its methods take points of the unit cube of the study's inputs, and give components.

    The outputs are `components @ patterns + offset`, where `offset` is NaN for one that too few runs have.
    """

    key: str
    processes: Sequence[Process | Stack]
    patterns: Floats
    offset: Floats
    # For each output: the noise's variance; rows whose products are its covariances; and each run's left-out error.
    noise: Floats
    noise_rows: Floats
    errors: Floats

    def mean(self, unit: Floats) -> Floats:
        x = 2 * unit - 1
        return np.hstack([process.mean(x) for process in self.processes])

    def moments(self, unit: Floats) -> tuple[Floats, Floats]:
        """The mean and its variance, without the noise."""
        x = 2 * unit - 1
        means, variances = zip(*(process.moments(x) for process in self.processes), strict=True)
        return np.hstack(means), np.hstack(variances)

    def moments_near(self, unit: Floats) -> tuple[Floats, Floats]:
        """The same, to first order, for shape (groups, points, inputs), with each group very near its first point."""
        x = 2 * unit - 1
        slopes = zip(*(process.slopes(x[:, 0]) for process in self.processes), strict=True)
        mean, variance = (
            (first[:, None] + (x - x[:, :1]) @ np.concatenate(parts, axis=2)).reshape(-1, first.shape[1])
            for first, parts in zip(self.moments(unit[:, 0]), slopes, strict=True)
        )
        return mean, np.maximum(variance, 0)

    def change_variance(self, unit: Floats) -> Floats:
        """Of the change from the first point to each of the others."""
        return np.hstack([process.change_variance(2 * unit - 1) for process in self.processes])

    @cached_property
    def own_noise(self) -> Floats:
        """The part of each output's noise that it shares with no other."""
        return np.maximum(self.noise - (self.noise_rows**2).sum(axis=0), 0)


def _noise(study: Study, variance: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """What is known stands in place of what the emulators leave unexplained, which has the replicates in it already."""
    known, (named, matrix), weather = (
        study.derived(known_noise),
        study.derived(given_noise),
        study.derived(weather_samples),
    )
    sources = np.where(known.freedom > 0, known.sources, "")
    variance = np.where(np.isin(sources, [GIVEN, YEARS]), known.variance, variance)
    yearly = np.isfinite(weather).any(axis=0) & (sources != GIVEN)
    rows = np.vstack(
        [_correlation(samples * (~yearly & (sources != GIVEN))), _correlation(np.nan_to_num(weather) * yearly)]
    )
    given = np.zeros((len(named), len(variance)))
    if named:
        given[:, named] = np.linalg.cholesky(matrix).T
    return variance, np.vstack([rows * np.sqrt(variance), given])


def _build(study: Study, key: str) -> Joint:
    if not (blocks := list(_blocks(study))):
        raise WorkError("No metric or field differs between the runs. Check that the parameters reach the model.")
    pool = study.derived(pool_of)
    x, values, doubt = 2 * pool.unit - 1, pool.values, _doubt(study, blocks)
    ranked = sorted(
        (not block.plain, -share, b, k) for b, block in enumerate(blocks) for k, share in enumerate(block.shares)
    )
    plain = sum(len(block.shares) for block in blocks if block.plain)
    own = [(b, k) for *_, b, k in ranked[: min(plain + OWN_KERNELS, AS_THEY_ARE + OWN_KERNELS)]]
    shared, *fits = study.memo.shelved(key, partial(_fit, pool, blocks, doubt, own))["fits"]

    enough = np.isfinite(values).sum(axis=0) >= FEWEST_RUNS
    offset, variance = np.where(enough, np.fmax.reduce(values, axis=0), np.nan), np.zeros(values.shape[1])
    processes: list[Process | Stack] = []
    patterns, (samples, errors) = [], np.zeros((2, *values.shape))
    for b, block in enumerate(blocks):
        place, alone = (
            np.ix_(block.rows, block.columns),
            {k: fit for (at, k), fit in zip(own, fits, strict=True) if at == b},
        )
        offset[block.columns], variance[block.columns] = block.mean, block.rest.var(axis=0)
        samples[place] = errors[place] = block.rest
        others = [k for k in range(len(block.shares)) if k not in alone]
        fitted, kin = [], kin_among(pool, block.rows)
        for modes, fit in [*(([k], fit) for k, fit in alone.items()), *[(others, shared)] * bool(others)]:
            used = (kin.noise if kin else 1) + doubt[block.rows] * np.exp(fit[-1] - fit[-2])
            process = Process(
                x[block.rows],
                block.scores[:, modes],
                fit[:-1],
                used,
                block.noise[modes] if fit is shared else None,
                kin,
                partial(study.memo.shelved, digest(key, b, modes)),
            )
            fitted.append(process)
            patterns.append(np.zeros((len(modes), values.shape[1])))
            patterns[-1][:, block.columns] = block.patterns[modes]
            error, expected = process.left_out
            variance[block.columns] += process.noise @ block.patterns[modes] ** 2
            samples[place] += error * np.sqrt(process.noise / expected) @ block.patterns[modes]
            errors[place] += error @ block.patterns[modes]
        processes += [*([Stack(fitted[: len(alone)])] if alone else []), *fitted[len(alone) :]]
    return Joint(
        key, processes, np.vstack(patterns), offset, *_noise(study, variance, samples), errors[: len(study.done)]
    )


def joint_emulator(study: Study) -> Joint:
    study.need_runs(1 if study.informing >= FEWEST_RUNS else FEWEST_RUNS, "An emulator")
    known, labels = study.derived(known_noise), study.derived(nearest_run)
    parts = *study.derived(pool_of).key, known.variance, known.freedom, study.noise_covariance.matrix, labels
    noise = (known.sources, study.derived(given_noise)[0], study.derived(weather_samples))
    key = digest("joint", len(study.targets), *parts, *noise, *(field.area for field in study.fields))
    return study.memo.get("joint", key, partial(_build, study, key), keep=8)
