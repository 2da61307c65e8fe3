"""What a method is: two pure functions of a study. It never launches, saves or draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from climtune.engine.base.arrays import Arrays
from climtune.engine.objective.inference.errors import Errors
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


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What a method makes of the finished runs.

    Attributes:
        recommended: The parameter values that the method recommends.
        best_run: The id of the finished run with the least loss.
        details: The method's own JSON results. A value may be a function, which is called only when JSON is wanted.
        errors: The error model behind the recommendation, if that is the statistical model's answer.
        claim: What the method predicts for its recommendation.
        headline: The method's own result in a few words. `binding` adds the score.
        notes: Warnings and remarks.
        costly_notes: Gives the warnings that take too long to work out until the answer is looked at.
        views: The method's own pages.
        advice: What to do next.
        wants_runs: Whether more runs should be designed before the step is frozen.
        finished: Whether further steps would not pay.
        ignores: For each kind of setting in `binding.IN_USE` that the method does not obey, what it does instead.
        state: What later steps need of this one once it is frozen, as JSON.
        arrays: Gives the same for arrays.
        outcome: The recommendation beside the default and the best run. `binding` fills this in.
    """

    recommended: Point
    best_run: str
    details: Mapping[str, Any] = field(default_factory=dict)
    errors: Errors | None = None
    claim: Claim = field(default_factory=Claim)
    headline: str = ""
    notes: Sequence[str] = ()
    costly_notes: Callable[[], Sequence[str]] = list
    views: Sequence[View] = ()
    advice: str = ""
    wants_runs: bool = False
    finished: bool = False
    ignores: Mapping[str, str] = field(default_factory=dict)
    state: Mapping[str, Any] = field(default_factory=dict)
    arrays: Callable[[], Arrays] = dict
    outcome: Outcome | None = None

    @property
    def result(self) -> dict[str, Any]:
        """The analysis under its JSON keys. Some values are still functions, as in `details`."""
        result = {"recommended": self.recommended, "best_run": self.best_run, **self.details}
        if self.errors is not None:
            result["errors"] = self.errors.to_json()
        return result

    def with_details(self, **details: Any) -> "Analysis":
        return replace(self, details={**self.details, **details})


class Method(Protocol):
    def propose(self, study: Study, options: Any, count: int | None) -> Design:
        """Propose the next runs, at most `count` of them if that is given. The same study gives the same design."""

    def analyse(self, study: Study, options: Any) -> Analysis:
        """Say what the finished runs show. `options` is an instance of the method's own schema."""
