"""How well the targets recover the known parameters of the runs."""

from climtune.engine.base.words import count
from climtune.engine.study import Study
from climtune.engine.trust.twins import FEWEST_RUNS_FOR_TWINS, Verified, verified
from climtune.engine.views.figures import Column, Page, Plot, Row, Series, Table, Tone, View

HELP = (
    "Each run in turn plays the observations, and the other runs must find its parameters, as refine would. Errors "
    "and widths are shares of each range. A parameter whose error is no less than a guess's cannot be tuned with "
    "these targets and runs. The 90% intervals should hold the truth about 9 times in 10. "
    "For a switch, the error is how often the choice was wrong. Real observations are "
    "harder than twins, since no parameter values match them exactly."
)
TONES: dict[str, Tone] = {"recovered": "good", "partly": "", "not recovered": "bad"}


def twins_table(twins: Verified) -> Table:
    """Tabulate how well each parameter was recovered in the twin experiments."""
    titles = ("parameter", "error", "guess", "held", "width", "")
    rows = []
    for name, summary in twins.parameters.items():
        cells = [
            name,
            f"{summary['error']:.2f}",
            f"{summary['guess_error']:.2f}",
            f"{summary['held']:.0%}",
            f"{summary['width']:.2f}",
            summary["verdict"],
        ]
        rows.append(Row(cells, TONES[summary["verdict"]]))
    return Table(f"Recovered in {count(len(twins.runs), 'twin')}", [Column(title) for title in titles], rows)


def _page(study: Study, name: str) -> Page:
    twins = study.derived(verified)
    j = study.space.names.index(name)
    parameter = study.space.parameters[j]
    truth = parameter.from_unit(twins.truth[:, j]).tolist()
    recovered = parameter.from_unit(twins.found[:, j]).tolist()
    ends = [parameter.low, parameter.high]
    series = [Series("perfect", ends, ends, "guide"), Series("twins", truth, recovered)]
    title = f"{parameter.label} in each twin"
    plot = Plot(title, "true", "recovered", series, log_x=parameter.log, log_y=parameter.log)
    return Page([twins_table(twins), plot], twins.notes)


def twin_views(study: Study) -> list[View]:
    view = View("emulators", "verify", HELP, lambda name: _page(study, name), study.space.names)
    return [view] if len(study.done) >= FEWEST_RUNS_FOR_TWINS else []
