"""The command line, the process pool and the table."""

import argparse
import os
from collections.abc import Collection, Sequence
from functools import partial
from importlib.util import find_spec
from multiprocessing import Pool

import numpy as np

from benchmarks.calibration.claims import CLAIMS
from benchmarks.calibration.families import FAMILIES
from benchmarks.calibration.measure import FIRST_REPORTED_SEED, Record, Tally, run_trial
from benchmarks.surfaces import ENSEMBLES, SURFACES, surface_problem


def _names(choices: Collection[str], text: str) -> list[str]:
    """Split a list at its commas. A hyphen or an underscore may stand for a space."""
    names = [name.strip().replace("-", " ").replace("_", " ") for name in text.split(",")]
    for name in names:
        if name not in choices:
            raise argparse.ArgumentTypeError(f'there is no "{name}". The choices are {", ".join(choices)}.')
    return names


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.calibration")
    families = [*FAMILIES, "surfaces"]
    parser.add_argument("--families", type=partial(_names, families), default=list(FAMILIES), help=", ".join(families))
    parser.add_argument("--claims", type=partial(_names, CLAIMS), default=list(CLAIMS), help=", ".join(CLAIMS))
    parser.add_argument(
        "--seeds", type=int, default=FIRST_REPORTED_SEED, help="the first; below 1000 to choose settings"
    )
    parser.add_argument("--trials", type=int, help="in each family; unless given, enough for 200 intervals")
    return parser


def _available(asked: Sequence[str]) -> list[str]:
    """Expand "surfaces", and drop with a message the families that cannot run here."""
    families = []
    for family in FAMILIES:
        if family not in asked and not (family in SURFACES and "surfaces" in asked):
            continue
        if family in SURFACES and not (ENSEMBLES / family).is_dir():
            print(f"  Skipping {family}: its ensemble is absent. Set CLIMTUNE_TEST_DATA.")
        elif family == "series" and not find_spec("climtune.engine.fields.timeline"):
            print("  Skipping series: this release has none.")
        else:
            families.append(family)
    return families


def _row(claim: str, tally: Tally) -> str:
    held = ""
    if tally.count:
        held = f"{tally.mean('held'):>5.0%}"
        if np.isfinite(tally.standard_error):
            held += f" ± {100 * tally.standard_error:.0f}"
    figures = []
    for name in tally.names:
        if name != "held":
            average = np.median if name.startswith("median") else np.mean
            figures.append(f"{name} {average(tally.values(name)):.3g}")
    return f"    {claim:<12}{tally.count or len(tally.trials):>6}{held:<13}{', '.join(figures)}".rstrip()


def _print_family(title: str, records: Sequence[Record], claims: Sequence[str]) -> None:
    seconds = sum(record.seconds for record in records) / max(len(records), 1)
    lines = [f"  {title}: {len(records)} trials of {seconds:.1f} s"]
    for claim in claims:
        tally = Tally.of(records, claim)
        if tally.trials or claim == "converged":
            lines.append(_row(claim, tally))
        refusals = [record.refusals[claim] for record in records if claim in record.refusals]
        if refusals:
            lines.append(f"    {claim} refused in {len(refusals)} trials: {refusals[0]}")
    print("\n".join(lines), flush=True)


def run(arguments: Sequence[str]) -> None:
    """Print a table for each family. CLIMTUNE_JOBS says how many trials run at once."""
    options = _parser().parse_args(arguments)
    families = _available(options.families)
    surfaces = [family for family in families if family in SURFACES]
    # Fitted before the pool starts, so that each worker need not.
    for name in surfaces:
        surface_problem(name)

    print("  Claims made, the share that held ± its standard error, and means. Stated: intervals and score 90%,")
    print("  sobol 95%, nroy at least 95%. Converged: an excess under 1% of the reference's loss or half the noise.")
    records = {}
    with Pool(int(os.environ.get("CLIMTUNE_JOBS", 2))) as pool:
        pending = {}
        for family in families:
            seeds = range(options.seeds, options.seeds + (options.trials or FAMILIES[family].trials))
            pending[family] = pool.map_async(partial(run_trial, family, options.claims), seeds, chunksize=1)
        for family in families:
            records[family] = pending[family].get()
            _print_family(family, records[family], options.claims)
    if len(surfaces) > 1:
        _print_family("surfaces together", [record for name in surfaces for record in records[name]], options.claims)
