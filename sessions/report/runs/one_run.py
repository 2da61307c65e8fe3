"""Pages about one run or two, which need what lies in their folders."""

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import number, suggestion
from climtune.engine.trust.outcome import Outcome
from climtune.engine.views.answer.comparison import comparison_figures, comparison_table
from climtune.engine.views.figures import VERSUS, WIDE, Board, Page, Plot, Prose, Series, View, level_line
from climtune.engine.views.runs import metric_column, start_name, target_lines
from climtune.engine.views.years import year_views
from climtune.sessions.outputs.collect import yearly_values
from climtune.sessions.outputs.pool import log_tail
from climtune.sessions.store.workspace import Workspace

# A run's page shows this many lines from the end of its log.
LOG_LINES = 60
# The pages of one run and of two show at most this many fields.
MOST_FIELDS = 8
RUN_HELP = (
    "One run's maps and series, its values beside the baseline run's, and the end of its log.\nEnter shows more of the "
    "log, tab the next figure, and esc the list again."
)
COMPARE_HELP = (
    "Two runs: their values, each one's bias, and the difference between them on the same colours.\nIn the list, "
    "space on one run and then on another chooses them. tab shows the next figure, and esc the list again."
)
YEARS_HELP = (
    "A metric in each year of the baseline run and of the best one. If the years of the two overlap widely, the "
    "difference between their means may be weather; if they drift, the model has not spun up. Where the years "
    "themselves are not at hand, the lines are the mean and one standard deviation between years."
)


def _finished(outcome: Outcome, names: list[str]) -> list[str]:
    """Return the names, after checking that each is a finished run in the analysis."""
    for name in names:
        if name not in outcome.whole.position:
            raise InputError(f'No finished run "{name}" is in the analysis. {suggestion(name, outcome.whole.position)}')
    return names


def _run_page(workspace: Workspace, outcome: Outcome, name: str) -> Page:
    [name] = _finished(outcome, [name or outcome.name(outcome.best)])
    maps = {f"map {k}": figure for k, figure in enumerate(comparison_figures(outcome, [name])[:MOST_FIELDS])}
    log = log_tail(workspace, workspace.run(name), LOG_LINES).splitlines() or ["This run has no log."]
    board = Board({"values": comparison_table(outcome, [name]), **maps, "log": Prose(f"Log of {name}", log, name)})
    first, *rest = [*maps] or [""]
    narrow = board.beside((1, "values"), (1, board.stack(first, "log")))
    wide = board.beside((2, board.stack("values", "log")), (3, board.stack(first, spare=rest)))
    return board.page({0: narrow, WIDE: wide})


def _compare_page(outcome: Outcome, pair: str) -> Page:
    names = (
        pair.split(VERSUS, 1) if VERSUS in pair else [outcome.name(outcome.start), pair or outcome.name(outcome.best)]
    )
    maps = comparison_figures(outcome, _finished(outcome, names))[: 3 * MOST_FIELDS]
    board = Board({"values": comparison_table(outcome, names), **{f"map {k}": figure for k, figure in enumerate(maps)}})
    narrow = board.beside((1, "values"), (1, board.stack("map 0", "map 1", spare=["map 2"])))
    wide = board.beside((1, board.stack("map 0", "values")), (1, board.stack("map 1", "map 2")))
    return board.page({0: narrow, WIDE: wide})


def _years_page(workspace: Workspace, outcome: Outcome, name: str) -> Page:
    study = outcome.study
    series = []
    runs = {
        start_name(study): study.done[outcome.start],
        f"best run {outcome.name(outcome.best)}": study.done[outcome.best],
    }
    yearly = {label: yearly_values(workspace, workspace.run(run.id), name) for label, run in runs.items()}
    last = max(2, *map(len, yearly.values()))
    for label, run in runs.items():
        if years := yearly[label]:
            series.append(Series(label, list(range(1, len(years) + 1)), years, "line"))
        elif (sd := run.metrics.get(f"{name}_sd")) is not None and name in run.metrics:
            mean = run.metrics[name]
            series.append(Series(f"{label}, ± {number(sd, 2)}", [1, last], [mean] * 2, "line"))
            series += [level_line("", [1, last], mean + side * sd) for side in (-1, 1)]
    target = metric_column(study, name)[0]
    lines = [*target_lines(target, [1, last]), *series]
    return Page([Plot(f"{name}, year by year", "year", target.label, lines, whole_x=True)])


def run_views(workspace: Workspace, outcome: Outcome) -> list[View]:
    metrics = outcome.study.done[outcome.best].metrics
    yearly = [target.name for target in outcome.study.targets if f"{target.name}_sd" in metrics]
    years = View("biases", "year by year", YEARS_HELP, lambda name: _years_page(workspace, outcome, name), yearly)
    return [
        View("runs", "one run", RUN_HELP, lambda name: _run_page(workspace, outcome, name), takes_runs=True),
        View("runs", "two runs", COMPARE_HELP, lambda pair: _compare_page(outcome, pair), takes_runs=True),
        *([years] if yearly else []),
        *year_views(outcome.study, lambda run, name: yearly_values(workspace, workspace.run(run), name)),
    ]
