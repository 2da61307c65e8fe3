"""Shares a budget of core-hours between the main configuration and a cheaper one."""

from dataclasses import dataclass

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import count, number
from climtune.sessions.jobs.launch import estimate_of
from climtune.sessions.store.workspace import Workspace

# A cheap configuration gets at most this share of the budget.
SHARE = 0.5
# More of its runs than this for each parameter teach little that the main one's would not teach better.
MOST_PER_PARAMETER = 12


@dataclass(frozen=True)
class Spending:
    """Runs by configuration, where the main one's name is empty; and the core-hours of one."""

    runs: dict[str, int]
    each: dict[str, float]

    def __str__(self) -> str:
        parts = (
            f"{count(n, 'run')} of {name or 'the model'}, {number(n * self.each[name], 3)} core-hours"
            for name, n in self.runs.items()
        )
        return f"The plan: {'; '.join(parts)}."


def _teaching(workspace: Workspace, names: list[str]) -> list[str]:
    """Those that have not been discounted, the one whose runs say most for their cost first."""
    from climtune.engine.trust.configurations import configuration_report
    from climtune.sessions.tuning.study import build_study

    links = configuration_report(build_study(workspace)[0])
    each = workspace.settings.configurations

    def worth(name: str) -> float:
        link = links.get(name, {"shared": 0.9, "noise": each[name].cost ** -0.25})
        return float(link["shared"] / (1 + link["noise"] ** 2) / each[name].cost)

    return sorted((name for name in names if links.get(name, {"used": True})["used"]), key=worth, reverse=True)


def spending(workspace: Workspace, core_hours: float, pools: bool) -> Spending:
    """`pools` says whether the method learns from other configurations."""
    from climtune.engine.study import CHEAP

    if not (one := estimate_of(workspace, 1, "").core_hours):
        raise InputError("What a run costs is not known yet. Say it under model, as core_hours, or give a time limit.")
    runs = {}
    each = {"": one}
    settings = workspace.settings
    cheap = [name for name, own in settings.configurations.items() if pools and own.cost < CHEAP]
    for name in _teaching(workspace, cheap)[:1] if cheap else ():
        each[name] = one * settings.configurations[name].cost
        made = sum(r.configuration == name for r in workspace.ledger.having("done"))
        spare = min(SHARE * core_hours, core_hours - one)
        runs[name] = max(min(int(spare / each[name] + 1e-9), MOST_PER_PARAMETER * len(settings.tuned) - made), 0)
    runs[""] = int((core_hours - sum(n * each[name] for name, n in runs.items())) / one + 1e-9)
    return Spending({name: n for name, n in runs.items() if n > 0}, each)
