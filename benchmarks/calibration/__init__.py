"""How often each kind of claim holds, on problems with a known truth. All are synthetic but the four surfaces."""

from collections.abc import Sequence


def main(arguments: Sequence[str] = ()) -> None:
    # Imported late, so that the threads can be capped before numpy loads.
    from benchmarks.calibration.command import run

    run(arguments)
