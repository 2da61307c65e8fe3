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
    """A plan for a budget: each configuration's number of runs, and the core-hours of one run.

    The main configuration's name is empty.
    """

    runs: dict[str, int]
    run_cost: dict[str, float]

    def __str__(self) -> str:
        parts = (
            f"{count(n, 'run')} of {name or 'the model'}, {number(n * self.run_cost[name], 3)} core-hours"
            for name, n in self.runs.items()
        )
        return f"The plan: {'; '.join(parts)}."


def _most_informative(workspace: Workspace, names: list[str]) -> list[str]:
    """Return those of the named configurations that the emulator uses, the most informative for its cost first."""
    from climtune.engine.trust.configurations import configuration_report
    from climtune.sessions.tuning.study import build_study

    links = configuration_report(build_study(workspace)[0])
    configurations = workspace.settings.configurations

    def worth(name: str) -> float:
        link = links.get(name, {"shared": 0.9, "noise": configurations[name].cost ** -0.25})
        return float(link["shared"] / (1 + link["noise"] ** 2) / configurations[name].cost)

    return sorted((name for name in names if links.get(name, {"used": True})["used"]), key=worth, reverse=True)


def spending(workspace: Workspace, core_hours: float, pools: bool) -> Spending:
    """Plan how to spend the core-hours, on the main configuration and at most one cheap one.

    `pools` says whether the method learns from other configurations.
    """
    from climtune.engine.study import CHEAP

    main_cost = estimate_of(workspace, 1, "").core_hours
    if not main_cost:
        raise InputError("What a run costs is not known yet. Say it under model, as core_hours, or give a time limit.")
    runs = {}
    run_cost = {"": main_cost}
    settings = workspace.settings
    cheap = [name for name, configuration in settings.configurations.items() if pools and configuration.cost < CHEAP]
    for name in _most_informative(workspace, cheap)[:1] if cheap else ():
        run_cost[name] = main_cost * settings.configurations[name].cost
        made = sum(run.configuration == name for run in workspace.ledger.having("done"))
        spare = min(SHARE * core_hours, core_hours - main_cost)
        affordable = int(spare / run_cost[name] + 1e-9)
        useful = MOST_PER_PARAMETER * len(settings.tuned) - made
        runs[name] = max(min(affordable, useful), 0)
    cheap_hours = sum(n * run_cost[name] for name, n in runs.items())
    runs[""] = int((core_hours - cheap_hours) / main_cost + 1e-9)
    return Spending({name: n for name, n in runs.items() if n > 0}, run_cost)
