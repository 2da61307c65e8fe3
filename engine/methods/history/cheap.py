"""Waves of a cheap configuration, such as a single column, before the model itself has been run."""

from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE
from climtune.engine.study import Related, Study


def cheap_guide(study: Study) -> Related | None:
    """Return the configuration whose runs make the wave, as long as the main one has too few for an emulator."""
    if len(study.done) >= FEWEST_RUNS_TO_VALIDATE:
        return None
    enough = [
        other for other in study.related if not other.earlier and len(other.study.done) >= FEWEST_RUNS_TO_VALIDATE
    ]
    return max(enough, key=lambda other: len(other.study.done), default=None)


def cheap_note(guide: Related) -> str:
    return (
        f'Warning: this wave and its best run are those of the configuration "{guide.name}", since the model itself '
        "has too few runs. Its outputs are held to the targets as they are, so the tolerances must cover its bias."
    )
