"""One self-contained HTML file that holds the whole session; and single views as pictures."""

import platform
import time
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path

from climtune.engine.base import progress
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import exact
from climtune.engine.notes import by_harm
from climtune.engine.views.figures import Figure, Gauges, Map, Page, Prose, Table, View
from climtune.sessions.disk.files import replacing, write_text
from climtune.sessions.exchange.protected import check_not_ours
from climtune.sessions.report.catalogue import Showing, page_of, show
from climtune.sessions.report.findings import Findings
from climtune.sessions.report.home import session_panels
from climtune.sessions.report.html import STYLE, board_html, escape, figures_html, keeping_pictures, paragraphs
from climtune.sessions.report.overview import overview_views
from climtune.sessions.report.pictures import drawing, save_picture
from climtune.sessions.store.workspace import Workspace
from climtune.sessions.tuning.status import tally

SECTIONS = {
    "result": "Result",
    "biases": "Biases",
    "nroy": "NROY",
    "sensitivity": "Sensitivity",
    "emulators": "Emulators",
}
# The report lists the versions of these.
PACKAGES = ("climtune", "numpy", "scipy", "scikit-learn", "netCDF4", "matplotlib")
# The report draws a view for at most this many of its subjects.
MOST_SUBJECTS = 6
# Each is a small multiple or a repeat of another view, so its first subject is enough to show what it is.
ONE_SUBJECT = {
    "by parameter", "curves", "three dots", "leave one out", "learning curve", "one region",
    "metric against metric", "parameter against parameter", "values and biases",
}  # fmt: skip
# The comparison is the point of these, so all their maps are kept.
WHOLE_PAGES = {"values and biases"}
# These are in the first sections, repeat other views, or are of use only in the app.
LEFT_OUT = {
    "recommended", "score", "verify", "one run", "two runs", "going", "try", "front", "fewest", "extremes", "portrait",
}  # fmt: skip
# The views of Home that do not go with the settings.
OWN_SECTIONS = ("summary", "steps", "warnings", "edits")
# Other names by which `plot` knows a view.
ALIASES = {
    "biases/achieved": "recommended run",
    "biases/best run's map": "best run",
    "biases/by step": "metrics by step",
    "biases/loss change": "gains and losses",
    "biases/matrix equation": "one region",
    "biases/profile": "by level",
    "biases/reference map": "default",
    "biases/RMSE by step": "map errors by step",
    "biases/verdicts": "what tuning can fix",
    "biases/zonal mean": "by latitude",
    "biases/four maps": "tunable and not",
    "result/best run": "recommended",
    "result/outcome": "recommended",
}
# And names for one of the four maps of "tunable and not".
PARTS = ("full error", "parametric error", "emulated parametric error", "non-parametric error")


def _own_figures(view: View, page: Page) -> Sequence[Figure]:
    """Return the figures of a page that belong in a report or a picture.

    On a page of maps with layouts, all but the first are there for comparison and have views of their own. A lone
    slider is left out, since it is only for moving through the page.
    """
    if view.name in WHOLE_PAGES:
        return page.figures
    if page.figures and isinstance(page.figures[0], Gauges) and not page.figures[0].mark:
        return page.figures[1:]
    return page.figures[:1] if page.layouts and isinstance(page.figures[0], Map) else page.figures


def _view(view: View) -> str:
    """Return a view's first subjects as a block of HTML that can be folded, or "" if it has no figure."""
    subjects = view.subjects[: 1 if view.name in ONE_SUBJECT else MOST_SUBJECTS]
    pages = [page_of(view, subject) for subject in subjects or [""]]
    if not any(page.figures for page in pages):
        return ""
    more = ""
    if len(subjects) < len(view.subjects):
        more = f" Shown for {len(subjects)} of {len(view.subjects)}; the app has them all."
    about = (
        f"<summary>{escape(view.name[0].upper() + view.name[1:])}</summary><p "
        f'class="about">{escape(view.help.splitlines()[0] + more)}</p>'
    )
    return f"<details open>{about}{''.join(figures_html(_own_figures(view, page)) for page in pages)}</details>"


def _summary(workspace: Workspace, showing: Showing) -> str:
    """Return the main panels of Home and the tables of Result as HTML."""
    findings = showing.findings()
    home = session_panels(workspace, showing.headline, findings)
    panels = findings.panels
    answer = [page_of(view, "") for view in showing.views if (view.pane, view.name) == ("result", "recommended")]
    tables = [figure for page in answer for figure in page.figures if isinstance(figure, Table)]
    chosen = [
        *map(panels.get, ("errors", "parameters")),
        *tables,
        home["trust"],
        *map(panels.get, ("picture 1", "score", "nroy")),
        home["runs"],
    ]
    lead = f"<h3>{escape(workspace.method)}: {escape(showing.headline or showing.problem)}</h3>"
    return lead + board_html([figure for figure in chosen if figure])


def _other_answer(method: str, showing: Showing) -> str:
    """Return the headline, notes and parameters of a method other than the current one, as HTML."""
    gauges = [figure for figure in [showing.findings().panels.get("parameters")] if figure]
    lead = f"<h3>{escape(method)}: {escape(showing.headline or showing.problem)}</h3>"
    return lead + paragraphs(by_harm(showing.notes)) + figures_html(gauges)


def _every_digit(showings: Mapping[str, Showing]) -> str:
    """Return an HTML table of each method's recommended parameters, unrounded."""
    answers = {method: showing.recommended for method, showing in showings.items() if showing.recommended}
    names = dict.fromkeys(name for point in answers.values() for name in point)
    rows = [[name, *(exact(point[name]) for point in answers.values())] for name in names]
    if not rows:
        return ""
    return figures_html([Table.of("Recommended parameters, with every digit", ["parameter", *answers], rows)])


def _repeating(workspace: Workspace) -> str:
    """Return what is needed to repeat the tuning, as HTML: the seed, the versions and session.yaml."""
    versions = sorted({run.version for run in workspace.ledger.runs.values() if run.version})
    rows = [
        ["seed", str(workspace.settings.seed)],
        ["Python", platform.python_version()],
        *([name, metadata.version(name)] for name in PACKAGES),
    ]
    if versions:
        rows.append(["model command and templates", ", ".join(versions)])
    return (
        figures_html([Table.of("Versions and seed", ["", "value"], rows)])
        + f"<h3>session.yaml</h3><pre>{escape(workspace.file.text)}</pre>"
    )


def _has_words(figure: Figure) -> bool:
    return isinstance(figure, Prose) or (isinstance(figure, Table) and bool(figure.rows))


def _sections(workspace: Workspace) -> Iterator[tuple[str, str]]:
    """Yield the title and the HTML of each section of the report.

    Every method that has been used is analysed on the runs as they are now, the latest first.
    """
    methods = dict.fromkeys([workspace.method, *(step.method for step in reversed(workspace.ledger.steps))])
    showings = {method: show(workspace, method) for method in methods}
    now = showings[workspace.method]
    overview = {
        (view.pane, view.name): view for view in overview_views(workspace, now.headline, now.findings(), now.standing())
    }
    yield "Summary", _summary(workspace, now)
    yield "Warnings", figures_html(overview["home", "warnings"].draw("").figures)
    if now.outcome:
        from climtune.sessions.report.story import Story

        yield from Story(workspace, now.outcome).sections()
    others = "".join(_other_answer(method, showing) for method, showing in showings.items() if showing is not now)
    yield "Steps", figures_html(overview["home", "steps"].draw("").figures) + others
    views: dict[tuple[str, str], View] = {}
    for view in (view for showing in showings.values() for view in showing.views if view.name not in LEFT_OUT):
        views.setdefault((view.pane, view.name), view)
    drawn = [(view.pane, _view(view)) for view in progress.each("Drawing the report", list(views.values()))]
    for pane, title in SECTIONS.items():
        if html := "".join(html for home, html in drawn if home == pane):
            yield title, html
    for title, panes in (("Settings", ("params", "targets", "home")), ("Runs", ("runs",))):
        pages = [view.draw("") for (pane, name), view in overview.items() if pane in panes and name not in OWN_SECTIONS]
        filled = [figure for page in pages for figure in page.figures if _has_words(figure)]
        yield title, figures_html(filled)
    yield "To repeat it", _every_digit(showings) + _repeating(workspace)


def write_report(workspace: Workspace, path: Path) -> None:
    check_not_ours(workspace, path)
    with drawing(), keeping_pictures(workspace.memo):
        sections = list(_sections(workspace))
    title = escape(workspace.settings.name or workspace.folder.name)
    links = "".join(f'<a href="#s{k}">{name}</a>' for k, (name, _) in enumerate(sections))
    body = "".join(f'<h2 id="s{k}">{name}</h2>\n{html}\n' for k, (name, html) in enumerate(sections))
    head = (
        f'<meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width"><title>{title}</title><style>{STYLE}</style>'
    )
    lead = (
        f"<h1>{title}</h1><p>A climtune report of {time.strftime('%Y-%m-%d')}. "
        f"Runs: {tally(workspace.ledger.counts())}.</p>"
    )
    write_text(
        path,
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{lead}<nav>{links}</nav>\n{body}</body></html>\n',
    )


def _named(workspace: Workspace, showing: Showing, name: str) -> tuple[View, slice]:
    """Return the view that has this name or alias, and the slice of its figures that the name means."""
    short = name.removeprefix("biases/")
    part = slice(30)
    if short in PARTS:
        name = "tunable and not"
        part = slice(PARTS.index(short), PARTS.index(short) + 1)
    name = next((now for alias, now in ALIASES.items() if name in (alias, alias.partition("/")[2])), name)
    needs_findings = name.rpartition("/")[2] in ("summary", "warnings", "all", "values")
    needs_standing = name.rpartition("/")[2] in ("ranges", "metrics", "fields") or name == "targets/series"
    findings = showing.findings() if needs_findings else Findings()
    overview = overview_views(workspace, showing.headline, findings, showing.standing() if needs_standing else None)
    views = {f"{view.pane}/{view.name}": view for view in [*showing.views, *overview]}
    if name.removeprefix("biases/") == "default" and "biases/first run" in views:
        name = "first run"
    view = views.get(name) or next((view for view in views.values() if view.name == name), None)
    if not view:
        raise InputError(f'There is no view "{name}" now. There are: {", ".join(views)}.')
    return view, part


def write_picture(workspace: Workspace, path: Path, name: str, subject: str, method: str) -> None:
    """Save one view as a PNG, PDF or SVG file.

    `name` is a view's, with or without its pane in front, like "biases/predicted".
    """
    if (format := path.suffix[1:].lower()) not in ("png", "pdf", "svg"):
        raise InputError(f"{path.name} must end in .png, .pdf or .svg.")
    showing = show(workspace, method)
    view, part = _named(workspace, showing, name)
    if subject and subject not in view.subjects and not view.takes_runs:
        raise InputError(f'"{name}" cannot show "{subject}". It can show: {", ".join(view.subjects[:30])}.')
    page = view.draw(subject or next(iter(view.subjects), ""))
    if not page.figures:
        raise InputError(" ".join(["There is nothing to draw.", *page.notes]))
    with replacing(path) as temporary, temporary.open("wb") as file:
        save_picture(_own_figures(view, page)[part], file, format)
