"""The tuning methods. Adding one takes a module and a line in `METHODS`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from climtune.engine.base.errors import InputError
from climtune.engine.base.loading import load
from climtune.engine.base.words import suggestion

if TYPE_CHECKING:
    from climtune.engine.base.schema import Schema
    from climtune.engine.methods.binding import Bound


@dataclass(frozen=True)
class Entry:
    """Where a method and its options live, below this package. Options load without numpy.

    `steps` is how many steps `auto` takes unless told, and `first_share` how many ordinary shares of a
    budget go to the method's first step, and no step gets fewer than `fewest_runs`.
    A `staged` method may need several designs to complete one step, and a
    `sized` one decides how many runs that takes. One that `emulates`, if only by a linear fit as kalman does,
    is spared the runs of another regime.
    One that `pools` always learns from the runs of other configurations. One that `searches_switches` tunes
    those too, and any other holds them at their defaults. One that takes `cheap_first` can analyse another
    configuration's runs before the main one has any, and one that `spreads_cheap_runs` lays those out without
    looking at the main one's.
    """

    location: str
    options_location: str
    summary: str
    steps: int = 1
    first_share: float = 1.0
    staged: bool = False
    sized: bool = False
    emulates: bool = True
    fewest_runs: int = 1
    pools: bool = False
    searches_switches: bool = False
    cheap_first: bool = False
    spreads_cheap_runs: bool = False

    def method(self) -> "Bound":
        """Bound to the objective, as it is to be called."""
        from climtune.engine.methods.binding import Bound

        return Bound(load(__name__, self.location), self.emulates, self.pools, self.searches_switches)

    def options(self) -> "type[Schema]":
        return load(__name__, self.options_location)


def _optimiser(location: str, options: str, summary: str) -> Entry:
    return Entry(f"optimisers.{location}", f"optimisers.options:{options}", summary, staged=True, emulates=False)


METHODS = {
    "refine": Entry(
        "refine.method",
        "refine.options:Options",
        "reach a good tuning in the fewest runs",
        4,
        2.0,
        pools=True,
        spreads_cheap_runs=True,
        searches_switches=True,
    ),
    "history": Entry(
        "history.method",
        "history.options:Options",
        "rule out what cannot match, in waves",
        3,
        pools=True,
        cheap_first=True,
        searches_switches=True,
    ),
    "quadtune": Entry(
        "quadtune.method", "quadtune.options:Options", "remove regional biases with 2P+1 runs", staged=True, sized=True
    ),
    "candidates": Entry(
        "candidates.method", "candidates.options:Options", "find different, equally good configurations", staged=True
    ),
    "kalman": Entry("kalman.method", "kalman.options:Options", "iterate ensemble Kalman inversion", 5, fewest_runs=4),
    "threestep": _optimiser("threestep:THREE_STEP", "ThreeStep", "screen the parameters, then follow a simplex"),
    "pso": _optimiser("global_search:SWARM", "Population", "search with a particle swarm"),
    "de": _optimiser("global_search:EVOLUTION", "Population", "search by differential evolution"),
    "ga": _optimiser("global_search:GENETIC", "Population", "search with a genetic algorithm"),
    "annealing": _optimiser("global_search:ANNEALING", "Optimiser", "search by simulated annealing"),
    "posterior": Entry(
        "optimisers.posterior",
        "optimisers.options:PosteriorOptions",
        "sample the posterior on the emulators",
        pools=True,
        searches_switches=True,
    ),
    "morris": _optimiser("screening:MORRIS", "Morris", "screen the parameters"),
    "factorial": _optimiser("screening:FACTORIAL", "Factorial", "run every combination of a few levels"),
    "composite": _optimiser("screening:COMPOSITE", "Composite", "run a central-composite design"),
}


def entry(name: str) -> Entry:
    if name not in METHODS:
        raise InputError(f'There is no method "{name}". {suggestion(name, METHODS)}')
    return METHODS[name]
