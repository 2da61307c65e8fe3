"""What a method is: two pure functions of a study. It never launches, saves or draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from climtune.engine.base.arrays import Arrays
from climtune.engine.space import Point
from climtune.engine.study import Study
from climtune.engine.trust.outcome import Claim, Forecast, Outcome
from climtune.engine.views.figures import View


@dataclass(frozen=True)
class Proposal:
    """A run that is to check a prediction brings that, with the study for which it was made."""

    parameters: Point
    label: str = ""
    forecast: tuple[Study, Forecast] | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Design:
    """Runs to make. Those that exist already are dropped by the caller.

    `continues` says that the step is not whole until these have run and the method is asked again.
    """

    runs: Sequence[Proposal]
    notes: Sequence[str] = ()
    continues: bool = False


@dataclass(frozen=True)
class Analysis:
    """`result` is the JSON answer. `state` and `arrays` are what later steps need once it is frozen.

    `advice` says what to do next, `wants_runs` that this is to design more runs before advancing, and
    `finished` that further steps would not pay. `ignores` says, for each kind of setting in `binding.IN_USE` that the
    method does not wholly obey, what it does instead and why. `costly_notes` gives the warnings that cost too much to
    work out until the answer is looked at.

    A method's `headline` has only what is its own. The binding adds the score, and the `outcome` of its `claim`.
    """

    result: Mapping[str, Any]
    headline: str = ""
    notes: Sequence[str] = ()
    views: Sequence[View] = ()
    state: Mapping[str, Any] = field(default_factory=dict)
    arrays: Callable[[], Arrays] = dict
    advice: str = ""
    wants_runs: bool = False
    finished: bool = False
    costly_notes: Callable[[], Sequence[str]] = list
    ignores: Mapping[str, str] = field(default_factory=dict)
    claim: Claim = field(default_factory=Claim)
    outcome: Outcome | None = None


class Method(Protocol):
    def propose(self, study: Study, options: Any, count: int | None) -> Design:
        """At most `count` runs, if given. The same study gives the same design."""

    def analyse(self, study: Study, options: Any) -> Analysis: ...
