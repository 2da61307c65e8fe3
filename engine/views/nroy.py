"""How much of the space the waves have left, and what ruled out the rest."""

from collections.abc import Mapping, Sequence

from climtune.engine.base.words import number, share
from climtune.engine.objective.waves import phase_steps
from climtune.engine.study import Study
from climtune.engine.views.figures import Bars, Page, Plot, Series

HELP = (
    "NROY means not ruled out yet: the share of the parameter space where the model might still match "
    "every target, as far as the emulators can tell. It shrinks as waves of runs sharpen the emulators. "
    "The bars show how much each metric would rule out by itself, of the space that was left before the latest wave: "
    "the longest is the target that constrains your model most."
)


def _error_text(fraction: float, error: float) -> str:
    """Write the error as its fraction is written: both as percentages, or neither."""
    return f"{number(100 * error, 1)}%" if share(fraction).endswith("%") else number(error, 1)


def fraction_page(
    noun: str, fractions: Mapping[int, float], error: float, cuts: Mapping[str, float], notes: Sequence[str]
) -> Page:
    """Plot the share of the space that is left after each wave, beside what each metric ruled out in the last.

    `fractions` go by the number of the wave or step, as `noun` calls it. `error` is that of the last fraction, and
    `cuts` has the share that each metric rules out by itself.
    """
    numbers = [0, *fractions]
    percent = [100.0, *(100 * fraction for fraction in fractions.values())]
    latest = " → ".join(map(share, list(fractions.values())[-3:]))
    title = f"NROY by {noun}: {latest} ± {_error_text(percent[-1] / 100, error)}"
    series = [Series("", numbers, percent, "line"), Series("", numbers, percent, "mark")]
    is_log = 0 < min(percent) < 10
    plot = Plot(title, noun, "% of the space", series, log_y=is_log, whole_x=True, y_span=() if is_log else (0, 100))
    ranked = sorted(cuts, key=lambda name: -cuts[name])
    ruled_out = [100 * cuts[name] for name in ranked]
    bars = Bars(f"Ruled out in {noun} {numbers[-1]}", "%", ranked, {"": ruled_out}, limit=100)
    return Page([plot, bars], notes)


def frozen_fractions(study: Study) -> list[float]:
    """Return the share of the space that was left after each frozen wave that still holds."""
    return [float(step.result["nroy_fraction"]) for step in phase_steps(study)]
