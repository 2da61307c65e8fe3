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
    """A line in the table of methods: where the method is, and how the rest of climtune should treat it.

    Attributes:
        location: The method's module below this package, or "module:name" for an object in it.
        options_location: The same for the schema of its options, which must load without numpy.
        summary: What the method is for, in a few words.
        steps: How many steps `auto` takes unless it is told.
        first_share: How many ordinary shares of a budget go to the first step.
        staged: Whether one step may need several designs, one after another.
        sized: Whether the method itself decides how many runs a step takes.
        emulates: Whether it fits any model of the response, and so must be spared the runs of another regime.
        fewest_runs: The least that a step is given of a budget.
        pools: Whether it always learns from the runs of other configurations.
        searches_switches: Whether it tunes switches. Any other method holds them at their defaults.
        cheap_first: Whether it can analyse another configuration's runs before the main one has any.
        spreads_cheap_runs: Whether it lays out cheap runs without looking at those of the main configuration.
        on_trial_location: A function that names the runs which test the method's own predictions. The method is given
            those even if they are of another regime.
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
    on_trial_location: str = ""

    def method(self) -> "Bound":
        """Load the method, with all that `binding` adds to it."""
        from climtune.engine.methods.binding import Bound

        on_trial = load(__name__, self.on_trial_location) if self.on_trial_location else None
        return Bound(load(__name__, self.location), self.emulates, self.pools, self.searches_switches, on_trial)

    def options(self) -> "type[Schema]":
        return load(__name__, self.options_location)


def _optimiser(location: str, options: str, summary: str) -> Entry:
    return Entry(f"optimisers.{location}", f"optimisers.options:{options}", summary, staged=True, emulates=False)


METHODS = {
    "refine": Entry(
        "refine.method",
        "refine.options:Options",
        "reach a good tuning in the fewest runs",
        steps=4,
        first_share=2.0,
        pools=True,
        spreads_cheap_runs=True,
        searches_switches=True,
    ),
    "history": Entry(
        "history.method",
        "history.options:Options",
        "rule out what cannot match, in waves",
        steps=3,
        pools=True,
        cheap_first=True,
        searches_switches=True,
    ),
    "quadtune": Entry(
        "quadtune.method", "quadtune.options:Options", "remove regional biases with 2P+1 runs", staged=True, sized=True
    ),
    "candidates": Entry(
        "candidates.method",
        "candidates.options:Options",
        "find different, equally good configurations",
        staged=True,
        on_trial_location="candidates.method:on_trial",
    ),
    "kalman": Entry(
        "kalman.method", "kalman.options:Options", "iterate ensemble Kalman inversion", steps=5, fewest_runs=4
    ),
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
