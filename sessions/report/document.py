"""One self-contained HTML file that holds the whole session; and single views as pictures."""

import base64
import io
import platform
import time
from collections.abc import Iterator, Sequence
from html import escape
from importlib import metadata
from pathlib import Path

from climtune.engine.base import progress
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import exact
from climtune.engine.views.figures import Page, Table, View
from climtune.sessions.disk.files import replacing, write_text
from climtune.sessions.exchange.export import check_not_ours
from climtune.sessions.report.catalogue import Showing, page_of, show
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
PACKAGES = ("climtune", "numpy", "scipy", "scikit-learn", "netCDF4", "matplotlib")
MOST_SUBJECTS, MOST_PANELS = 6, 9
# Each is a small multiple or a repeat of another view, so its first subject is enough to show what it is.
ONE_SUBJECT = {"by parameter", "curves", "three dots", "leave one out", "learning curve", "matrix equation"}
# These repeat other views, or cost a fit for each run.
LEFT_OUT = {"verify", "full error", "parametric error", "emulated parametric error", "non-parametric error"}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; color: #1b1b1b }
h2 { border-bottom: 2px solid #2166ac; margin-top: 2em } summary { font-weight: 600; cursor: pointer; margin: .6em 0 }
img { max-width: 100% } img.one { width: 30em } .scroll { overflow: auto; max-height: 34em; margin: .8em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; white-space: nowrap }
td, th { padding: .15em .8em .15em 0; text-align: left; border-bottom: 1px solid #ddd; white-space: nowrap }
.bad { color: #b2182b } .good { color: #1a7837 } .dim, .about { color: #666 } .warn { color: #8a5a00 }
pre { background: #f4f4f4; padding: 1em; overflow: auto } nav a { margin-right: 1em }
"""


def _table(table: Table) -> str:
    head = "".join(f"<th>{escape(column.title)}</th>" for column in table.columns)
    rows = "".join(
        f'<tr class="{row.tone}">{"".join(f"<td>{escape(c)}</td>" for c in row.cells)}</tr>' for row in table.rows
    )
    return f'<div class="scroll"><table><caption>{escape(table.title)}</caption><tr>{head}</tr>{rows}</table></div>'


def _notes(notes: Sequence[str]) -> str:
    return "".join(f'<p class="{"warn" * note.startswith("Warning")}">{escape(note)}</p>' for note in notes)


def _figures(page: Page) -> str:
    html = "".join(_table(figure) for figure in page.figures if isinstance(figure, Table))
    if drawn := [figure for figure in page.figures if not isinstance(figure, Table)][:MOST_PANELS]:
        save_picture(drawn, image := io.BytesIO(), "png", dpi=90)
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        html += f'<img class="{"one" * (len(drawn) == 1)}" alt="{escape(drawn[0].title)}" src="{source}">'
    return html


def _view(view: View) -> str:
    subjects = view.subjects[: 1 if view.name in ONE_SUBJECT else MOST_SUBJECTS]
    pages = [page_of(view, subject) for subject in subjects or [""]]
    if not any(page.figures for page in pages):
        return ""
    more = f" Shown for {len(subjects)} of {len(view.subjects)}; the app has them all." * (
        len(subjects) < len(view.subjects)
    )
    about = (
        f"<summary>{escape(view.name[0].upper() + view.name[1:])}</summary><p "
        f'class="about">{escape(view.help.splitlines()[0] + more)}</p>'
    )
    return f"<details open>{about}{''.join(map(_figures, pages))}</details>"


def _recommendation(space: Workspace, method: str, showing: Showing) -> str:
    rows = [[name, exact(value)] for name, value in showing.recommended.items()]
    table = _table(Table.of("Recommended parameters, with every digit", ["parameter", "value"], rows)) if rows else ""
    return f"<h3>{escape(method)}: {escape(showing.headline or showing.problem)}</h3>{_notes(showing.notes)}{table}"


def _repeating(space: Workspace) -> str:
    versions = sorted({run.version for run in space.ledger.runs.values() if run.version})
    rows = [
        ["seed", str(space.settings.seed)],
        ["Python", platform.python_version()],
        *([name, metadata.version(name)] for name in PACKAGES),
    ]
    rows += [["model command and templates", ", ".join(versions)]] * bool(versions)
    return (
        _table(Table.of("Versions and seed", ["", "value"], rows))
        + f"<h3>session.yaml</h3><pre>{escape(space.file.text)}</pre>"
    )


def _sections(space: Workspace) -> Iterator[tuple[str, str]]:
    """Every method that has been used is analysed on the runs as they are now, the latest first."""
    methods = dict.fromkeys([space.method, *(step.method for step in reversed(space.ledger.steps))])
    showings = {method: show(space, method) for method in methods}
    own = {(view.pane, view.name): view.draw("") for view in overview_views(space, showings[space.method].headline)}
    yield (
        "Summary",
        _figures(own["home", "steps"]) + "".join(_recommendation(space, *pair) for pair in showings.items()),
    )
    views: dict[tuple[str, str], View] = {}
    for view in (view for showing in showings.values() for view in showing.views if view.name not in LEFT_OUT):
        views.setdefault((view.pane, view.name), view)
    drawn = [(view.pane, _view(view)) for view in progress.each("Drawing the report", list(views.values()))]
    for pane, title in SECTIONS.items():
        if html := "".join(html for home, html in drawn if home == pane):
            yield title, html
    yield (
        "Settings",
        "".join(_figures(page) for (pane, name), page in own.items() if pane != "runs" and name != "steps"),
    )
    yield "Runs", _figures(own["runs", "all"])
    yield "To repeat it", _repeating(space)


def write_report(space: Workspace, path: Path) -> None:
    check_not_ours(space, path)
    with drawing():
        sections = list(_sections(space))
    title = escape(space.settings.name or space.folder.name)
    links = "".join(f'<a href="#s{k}">{name}</a>' for k, (name, _) in enumerate(sections))
    body = "".join(f'<h2 id="s{k}">{name}</h2>\n{html}\n' for k, (name, html) in enumerate(sections))
    head = (
        f'<meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width"><title>{title}</title><style>{_STYLE}</style>'
    )
    lead = (
        f"<h1>{title}</h1><p>A climtune report of {time.strftime('%Y-%m-%d')}. "
        f"Runs: {tally(space.ledger.counts())}.</p>"
    )
    write_text(
        path,
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{lead}<nav>{links}</nav>\n{body}</body></html>\n',
    )


def write_picture(space: Workspace, path: Path, name: str, subject: str, method: str) -> None:
    """`name` is a view's, with or without its pane in front, like "biases/predicted"."""
    if (format := path.suffix[1:].lower()) not in ("png", "pdf", "svg"):
        raise InputError(f"{path.name} must end in .png, .pdf or .svg.")
    showing = show(space, method)
    views = {f"{view.pane}/{view.name}": view for view in [*showing.views, *overview_views(space, showing.headline)]}
    if not (view := views.get(name) or next((view for view in views.values() if view.name == name), None)):
        raise InputError(f'There is no view "{name}" now. There are: {", ".join(views)}.')
    if subject and subject not in view.subjects:
        raise InputError(f'"{name}" cannot show "{subject}". It can show: {", ".join(view.subjects[:30])}.')
    page = view.draw(subject or next(iter(view.subjects), ""))
    if not page.figures:
        raise InputError(" ".join(["There is nothing to draw.", *page.notes]))
    with replacing(path) as temporary, temporary.open("wb") as file:
        save_picture(page.figures[:30], file, format)
