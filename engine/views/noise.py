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


def _times(length: float) -> str:
    return "-" if np.isnan(length) else "enough" if length <= 1 else f"×{number(length, 2)}"


def _page(study: Study) -> Page:
    rows = [
        Row(
            [
                name,
                *(number(e[key], 2) for key in ("signal", "noise", "ratio")),
                e["source"].removesuffix("_covariance").replace("noise", "given"),
                _times(e["length"]),
                _times(e["length_for_tolerance"]),
            ],
            "" if e["ratio"] >= RESOLVED else "bad",
        )
        for name, e in signal_to_noise(study).items()
    ]
    titles = ("target", "signal", "noise", "ratio", "from", "run length", "for tolerance")
    notes = [] if rows else ["There are too few runs to tell the noise. Press ? for where it comes from."]
    uncounted = [
        t.name for t in study.targets if any(f"{t.name}_sd" in r.metrics and t.name not in r.years for r in study.done)
    ]
    if uncounted:
        notes.append(f"To use the spread between years of {listing(uncounted)}, give years under errors in Targets.")
    return Page([Table("Signal and noise", [Column(title) for title in titles], rows)], notes)


def noise_view(study: Study) -> View:
    return View("emulators", "noise", HELP, lambda _: _page(study))
