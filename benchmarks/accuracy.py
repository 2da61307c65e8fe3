"""How far the answers can be trusted."""

import csv
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.contest import Campaign, ours
from benchmarks.problems import DATA, cnrm_session, globe_problem
from benchmarks.timing import ROOT
from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.surrogate import emulate_metrics
from climtune.engine.objective.field_targets import with_field_targets
from climtune.sessions.tuning.study import build_study


def _skill() -> None:
    """Print each emulator's R² and coverage on the ICON-A ensembles of Bonnet et al. (2025).

    For so few metrics, the bank of `gp` is the one emulator.
    """
    for tables in (["ppe1"], ["ppe1", "ppe2"], ["ppe5b"]):
        rows = [row for name in tables for row in csv.DictReader((DATA / f"icon/{name}.csv").read_text().splitlines())]
        names = list(rows[0])
        columns = names[1 : names.index("rsnt")], ["rsnt", "rlnt", "net_toa", "clt", "prw"]
        x, y = (np.array([[float(row[name]) for name in part] for row in rows]) for part in columns)
        print(f"  R² / coverage on {' + '.join(tables):<12}", end="")
        for kind in ("gp", "htexplo", "icon", "linear"):
            validation = Bank.validated(kind, Training.of((x - x.min(axis=0)) / np.ptp(x, axis=0), y)).validation
            assert validation is not None
            print(f"   {kind} {validation.r2.mean():.3f} / {validation.coverage.mean():.2f}", end="")
        print(flush=True)


def _cnrm_skill() -> None:
    """Print R² and coverage on the first five components of each field of Peatier et al. (2024).

    The banks are fitted without the reference run.
    """
    with tempfile.TemporaryDirectory() as folder:
        study = build_study(cnrm_session(Path(folder)).workspace)[0]
        members = [i for i in range(len(study.done)) if i != study.reference_position]
        scores = [
            Components.of(np.array([native.run(i).values for i in members]), np.sqrt(native.grid.area)).scores[:, :5]
            for native in (field.native() for field in study.fields)
        ]

        # The one emulator, which refine uses, as history matching and `predict` ask for it.
        shared = emulate_metrics(with_field_targets(study, 5)[0])
        for field in study.fields:
            columns = [k for name, k in shared.column.items() if name.startswith(f"{field.name} PC")]
            r2 = shared.validation.r2[columns].mean()
            coverage = shared.validation.coverage[columns].mean()
            print(f"  R² / coverage on CNRM {field.name:<7}   the one emulator, on tiles {r2:.3f} / {coverage:.2f}")

    def skill(kind: str, outputs: list[Floats]) -> list[str]:
        validation = Bank.validated(kind, Training.of(study.unit[members], np.hstack(outputs))).validation
        assert validation is not None
        r2, coverage = (values.reshape(-1, 5).mean(axis=1) for values in (validation.r2, validation.coverage))
        return [f"{a:.3f} / {b:.2f}" for a, b in zip(r2, coverage, strict=True)]

    for name, own, together in zip((field.name for field in study.fields), scores, skill("gp", scores), strict=True):
        alone = "".join(f"   {kind} {skill(kind, [own])[0]}" for kind in ("gp", "linear"))
        print(f"  R² / coverage on CNRM {name:<7}{alone}   gp, with the other fields {together}", flush=True)


def _candidates() -> None:
    """Print how many of twelve candidates, from 30 noisy runs of the globe model, really beat the reference."""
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
            _cnrm_skill()
        _candidates()
        _truth()
