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


def twins_table(found: Verified) -> Table:
    titles = ("parameter", "error", "guess", "held", "width", "")
    rows = [
        Row(
            [
                key,
                f"{s['error']:.2f}",
                f"{s['guess_error']:.2f}",
                f"{s['held']:.0%}",
                f"{s['width']:.2f}",
                s["verdict"],
            ],
            TONES[s["verdict"]],
        )
        for key, s in found.parameters.items()
    ]
    return Table(f"Recovered in {count(len(found.runs), 'twin')}", [Column(title) for title in titles], rows)


def _page(study: Study, name: str) -> Page:
    found = study.derived(verified)
    j = study.space.names.index(name)
    p = study.space.parameters[j]
    truth, answers = (p.from_unit(values[:, j]).tolist() for values in (found.truth, found.found))
    series = [Series("perfect", [p.low, p.high], [p.low, p.high], "guide"), Series("twins", truth, answers)]
    return Page(
        [
            twins_table(found),
            Plot(f"{p.label} in each twin", "true", "recovered", series, log_x=p.log, log_y=p.log),
        ],
        found.notes,
    )


def twin_views(study: Study) -> list[View]:
    view = View("emulators", "verify", HELP, lambda name: _page(study, name), study.space.names)
    return [view] * (len(study.done) >= FEWEST_RUNS_FOR_TWINS)
