"""The guided set-up: a few questions that fill a new session from the files that the user has."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from climtune.engine.base.errors import ClimtuneError
from climtune.sessions.exchange import offers
from climtune.sessions.settings.launcher import LAUNCHERS
from climtune.tui.actions.host import Host
from climtune.tui.widgets import dialogs


class Guide:
    """Each answer is saved as it is given, so leaving half way loses nothing. An empty answer skips a question."""

    def __init__(self, app: Host) -> None:
        self.app = app

    def _path(self, typed: str) -> Path:
        path = dialogs.typed_path(typed)
        return path if path.exists() else self.app.folder / path

    def _ask_file(self, question: str, then: Callable[[Path | None], None]) -> None:
        def check(typed: str) -> str:
            return "There is no such file." if typed.strip() and not os.path.isfile(self._path(typed)) else ""  # noqa: PTH113  (never raises)

        def answered(typed: str) -> None:
            try:
                then(self._path(typed) if typed.strip() else None)
            except ClimtuneError as error:
                self._ask_file(f"{error}\n\n{question}", then)

        self.app.ask(dialogs.Prompt(f"{question} Or leave it empty.", "", check), answered)

    def _offer(self, heading: str, found: Sequence[offers.Offer], then: Callable[[], None]) -> None:
        def take(chosen: list[int]) -> None:
            self.app.change({path: value for k in sorted(chosen) for path, value in found[k].changes.items()})
            then()

        self.app.ask(dialogs.Pick(heading, [(offer.label, offer.likely) for offer in found]), take)

    def parameters(self) -> None:
        def read(path: Path | None) -> None:
            if path is None:
                return self.output()
            return self._offer("Which parameters should be tuned?", offers.parameter_offers(path), self.output)

        self._ask_file("1 of 4. Your model's namelist, or a table of parameters with min and max.", read)

    def output(self) -> None:
        def offer(path: Path, observations: Path | None = None) -> None:
            self._offer("What should it be tuned to?", offers.metric_offers(path, observations), self.command)

        def read(path: Path | None) -> None:
            if path is None:
                return self.command()
            if offers.is_netcdf(path):
                return self._ask_file(
                    "A NetCDF file of observations, with the same variable names.", lambda obs: offer(path, obs)
                )
            return offer(path)

        self._ask_file("2 of 4. One run's output (NetCDF or metrics.json), or a table of targets.", read)

    def command(self) -> None:
        def take(typed: str) -> None:
            self.app.change({("model", "command"): typed.strip()} if typed.strip() else {})
            self.app.ask(dialogs.Choose("4 of 4. Where should it run?", list(LAUNCHERS)), self.finish)

        question = "3 of 4. The command that runs the model in a run's folder, like: bash {{session}}/run.sh"
        self.app.ask(dialogs.Prompt(question, self.app.setting(("model", "command"), "")), take)

    def finish(self, launcher: int) -> None:
        self.app.change({("launcher", "kind"): list(LAUNCHERS)[launcher]})
        self.app.state.place.pane = "params"
        self.app.say("Set up. Check the ranges here and the targets in pane 3; then C checks the whole.", "good")


def guide(app: Host) -> None:
    if app.may_write():
        Guide(app).parameters()
