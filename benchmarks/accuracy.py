"""How far the answers can be trusted."""

import csv
import sys
import warnings

import numpy as np

from benchmarks.contest import Campaign, ours
from benchmarks.problems import DATA, globe_problem
from benchmarks.timing import ROOT
from climtune.engine.emulators.bank import Bank


def _skill() -> None:
    """On the ICON-A ensembles of Bonnet et al. (2025)."""
    for tables in (["ppe1"], ["ppe1", "ppe2"], ["ppe5b"]):
        rows = [row for name in tables for row in csv.DictReader((DATA / f"icon/{name}.csv").read_text().splitlines())]
        names = list(rows[0])
        columns = names[1 : names.index("rsnt")], ["rsnt", "rlnt", "net_toa", "clt", "prw"]
        x, y = (np.array([[float(row[name]) for name in part] for row in rows]) for part in columns)
        print(f"  R² / coverage on {' + '.join(tables):<12}", end="")
        for kind in ("gp", "htexplo", "icon", "linear"):
            validation = Bank.validated(kind, (x - x.min(axis=0)) / np.ptp(x, axis=0), y).validation
            assert validation is not None
            print(f"   {kind} {validation.r2.mean():.3f} / {validation.coverage.mean():.2f}", end="")
        print(flush=True)


def _candidates() -> None:
    """Twelve candidates from 30 noisy runs of the globe model, judged by the error that they really have."""
    problem = globe_problem()
    for ranking in ("expected", "paper"):
        beaten = []
        for seed in range(1, 6):
            campaign = Campaign(problem, seed, noisy=True)
            list(ours(campaign, "candidates", 42, ranking=ranking))
            beaten.append(sum(outcome["achieved"] < 1 for outcome in campaign.base.frozen[-1].result["outcomes"]))
        print(f"  candidates of 12 that beat the reference, ranking {ranking}: {beaten}", flush=True)


def _truth() -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from support.known_truth import three_waves  # type: ignore[import-not-found]

    kept, ratios = zip(*map(three_waves, range(100)), strict=True)
    print(
        f"  three waves keep the true point in {sum(kept)} of 100; the median NROY "
        f"is {np.median(ratios):.2f} times the exact"
    )


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        if DATA.is_dir():
            _skill()
        _candidates()
        _truth()
