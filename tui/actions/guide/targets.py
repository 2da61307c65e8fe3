"""The guide's second question: what to tune to. The worker reads the files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from climtune.sessions.guide import runs
from climtune.sessions.guide.offers import Offer
from climtune.tui.actions.guide.asking import Guide, Next, in_turn
from climtune.tui.actions.guide.review import review
from climtune.tui.widgets.lists import Choose

ANOTHER_OUTPUT = "Another file that the run wrote, such as metrics.json."


def _offers(answer: Sequence[dict[str, Any]]) -> list[Offer]:
    return [Offer(**fields) for fields in answer]


@dataclass(frozen=True)
class _Output:
    """A sample of the model's output, which the settings name as `file`. `then` comes once it has been dealt with."""

    guide: Guide
    sample: Path
    file: str
    then: Next

    def ask_for_observations(self, first: bool = True, complaint: str = "") -> None:
        """Ask for observations. If none are given, the variables are still offered, for targets that the user types."""
        question = f"Observations to compare {self.sample.name} with." if first else "Another file of observations."
        otherwise = partial(self._offer, "", (), self.then) if first else self.then
        again = partial(self.ask_for_observations, False)
        self.guide.ask_path(
            question, lambda typed: self._offer(str(self.guide.path(typed)), (), again), otherwise, complaint
        )

    def _offer(self, observations: str, pair: Sequence[str], then: Next) -> None:
        def take(chosen: list[Offer]) -> None:
            unpaired = [offer for offer in chosen if offer.candidates]
            after = partial(in_turn, unpaired, partial(self._pair, observations), then)
            review(self.guide, self.sample, [offer for offer in chosen if offer.section], after)

        def show(answer: dict[str, Any]) -> None:
            self.guide.pick("What should it be tuned to?", _offers(answer["offers"]), take)

        def failed(message: str) -> None:
            if observations:
                self.ask_for_observations(complaint=message)
            else:
                ask_for_output(self.guide, ANOTHER_OUTPUT, then, message)

        self.guide.app.inquire("offers?", [str(self.sample), self.file, observations, pair], show, failed)

    def _pair(self, observations: str, offer: Offer, then: Next) -> None:
        chooser = Choose(f"Which of the model's variables goes with {offer.name}?", offer.candidates)
        self.guide.app.ask(chooser, lambda k: self._offer(observations, (offer.candidates[k], offer.name), then))


def ask_for_output(guide: Guide, question: str, then: Next, complaint: str = "") -> None:
    another = partial(ask_for_output, guide, ANOTHER_OUTPUT, then)

    def look(typed: str) -> None:
        sample = guide.path(typed)
        folder = runs.run_folder_of(sample, guide.runs) if guide.runs else None
        if folder is not None:
            guide.outputs = str(folder.with_name("{run}"))

        def seen(answer: dict[str, Any]) -> None:
            if answer["listed"] is None:
                _Output(guide, sample, answer["file"], another).ask_for_observations()
            else:
                take = partial(review, guide, sample, then=another)
                guide.pick("What should it be tuned to?", _offers(answer["listed"]), take)

        guide.app.inquire(
            "sample?", [str(sample), str(folder or "")], seen, partial(ask_for_output, guide, question, then)
        )

    guide.ask_path(question, look, then, complaint)
