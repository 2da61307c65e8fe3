"""The Params pane: the parameters and their relations as tables that can be edited, with what the runs say of each."""

from climtune.engine.views.figures import Column, Page, Row, Table, View
from climtune.sessions.report.findings import Standing
from climtune.sessions.report.options import cell, setting_rows
from climtune.sessions.settings.objective import ParameterSettings
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.workspace import Workspace

PARAMETERS_HELP = (
    "The parameters, and the range within which each may be tuned. Use a log scale for a range that spans "
    "decades. A fixed parameter stays at its default. Changing a range loses no run. An sd is how far you believe "
    "the right value may lie from the default, in the logarithm on a log scale. A formula, like 2 * c8, ties a "
    "parameter to others. A switch has choices in place of a range. Once runs have finished, each parameter has the "
    "answer and its interval, as in Result. Its importance is the share of the tuned targets' variance that it takes "
    "part in: their total Sobol indices, weighted as in the score.\nn adds one, like: closure [cheng, canuto] cheng"
)
RELATIONS_HELP = (
    "A relation, like rh_high <= rh_low, is kept by every design and every answer. So is one like: if closure == "
    "cheng then a <= 0.5. prior_covariance names a square "
    "table of the covariances between parameters, with their names in its header and first column.\nn adds a "
    "relation."
)


def _parameters(workspace: Workspace, standing: Standing) -> Page:
    results = ["answer", standing.interval, "importance"] if workspace.ledger.having("done") else []
    blank = ["-"] * len(results)
    columns = [Column("parameter"), *map(Column, results), *(Column(key, key) for key in ("min", "max", "default"))]
    columns += [Column("scale", "scale", ("linear", "log")), Column("fixed", "fixed", ("false", "true"))]
    columns += [Column("sd", "sd"), Column("formula", "formula")]
    if workspace.settings.switches:
        columns.append(Column("choices", "choices"))

    def cells(name: str, p: ParameterSettings) -> list[str]:
        result_cells = standing.parameters.get(name, blank) if results else []
        texts = [
            name,
            *result_cells,
            cell(p.min),
            cell(p.max),
            cell(p.default),
            p.scale,
            flow(p.fixed),
            cell(p.sd),
            p.formula,
        ]
        return [*texts, flow(p.choices) if p.choices else ""][: len(columns)]

    rows = [
        Row(
            cells(name, p),
            "" if p.tuned else "dim",
            ("parameters", name),
            note=" ".join(filter(None, [p.description, p.units and f"({p.units})"])),
        )
        for name, p in workspace.settings.parameters.items()
    ]
    notes = workspace.file.warnings() if rows else ["There are no parameters yet. Press n to add one."]
    return Page([Table("Parameters", columns, rows, "parameters")], notes)


def _relations(workspace: Workspace) -> Page:
    rows = [Row([text], path=("relations", str(k))) for k, text in enumerate(workspace.settings.relations)]
    prior = setting_rows(workspace, {"prior_covariance": "a table"})
    tables = [
        Table("Relations", [Column("relation", "")], rows, "relations"),
        Table("Prior", [Column("setting"), Column("value", ""), Column("meaning")], prior),
    ]
    return Page(tables, [] if rows else ["There are no relations yet. Press n to add one, like a <= b."])


def parameter_views(workspace: Workspace, standing: Standing) -> list[View]:
    return [
        View("params", "ranges", PARAMETERS_HELP, lambda _: _parameters(workspace, standing)),
        View("params", "relations", RELATIONS_HELP, lambda _: _relations(workspace)),
    ]
