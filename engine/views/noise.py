"""Each target's signal beside its noise."""

import numpy as np

from climtune.engine.base.words import listing, number
from climtune.engine.study import Study
from climtune.engine.trust.signal import RESOLVED, signal_to_noise
from climtune.engine.views.figures import Column, Page, Row, Table, View

HELP = (
    "The noise is how much runs with the same parameters differ, and the signal is how much the parameters add to "
    "that. Where the signal is under twice the noise, the weather hides what the parameters do. The last two columns "
    "say how many times as long as now the runs must be, for the noise to be half the signal, and half the "
    "tolerance. The noise comes from noise_covariance, from replicates, from the years in each run, or else from "
    "what the emulator leaves unexplained, which counts its own errors too.\nIn Runs, p plans replicates of a run."
)


def _length_text(factor: float) -> str:
    """Return the cell that says how many times as long as now the runs must be."""
    if np.isnan(factor):
        return "-"
    return "enough" if factor <= 1 else f"×{number(factor, 2)}"


def _lacks_year_count(study: Study, name: str) -> bool:
    """Return whether any finished run gives this metric's standard deviation between years, but not their number."""
    return any(f"{name}_sd" in run.metrics and name not in run.years for run in study.done)


def _page(study: Study) -> Page:
    rows = []
    for name, estimate in signal_to_noise(study).items():
        cells = [
            name,
            *(number(estimate[key], 2) for key in ("signal", "noise", "ratio")),
            estimate["source"].removesuffix("_covariance").replace("noise", "given"),
            _length_text(estimate["length"]),
            _length_text(estimate["length_for_tolerance"]),
        ]
        rows.append(Row(cells, "" if estimate["ratio"] >= RESOLVED else "bad"))
    titles = ("target", "signal", "noise", "ratio", "from", "run length", "for tolerance")
    notes = [] if rows else ["There are too few runs to tell the noise. Press ? for where it comes from."]
    uncounted = [target.name for target in study.targets if _lacks_year_count(study, target.name)]
    if uncounted:
        notes.append(f"To use the spread between years of {listing(uncounted)}, give years under errors in Targets.")
    return Page([Table("Signal and noise", [Column(title) for title in titles], rows)], notes)


def noise_view(study: Study) -> View:
    return View("emulators", "noise", HELP, lambda _: _page(study))
