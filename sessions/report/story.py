"""The first part of the report: what a modeller's group will ask of a tuning, in the order in which they ask it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from html import escape

import numpy as np

from climtune.engine.base.errors import ClimtuneError
from climtune.engine.base.words import listing, number
from climtune.engine.decisions.extremes import extremes
from climtune.engine.decisions.fewest import fewest
from climtune.engine.decisions.front import front
from climtune.engine.decisions.reasons import floors, reasons
from climtune.engine.decisions.tuning import Tuning
from climtune.engine.objective.aims import Aim, aims
from climtune.engine.trust.held_out import held_out_warnings
from climtune.engine.trust.outcome import Outcome
from climtune.engine.trust.reach import reach_notes
from climtune.engine.trust.twins import verified
from climtune.engine.views import twins
from climtune.engine.views.decisions import portrait, walks
from climtune.engine.views.decisions.catalogue import Decisions
from climtune.engine.views.figures import Column, Row, Table
from climtune.engine.views.runs import start_name
from climtune.sessions.exchange.adoption import adopted_run, provenance
from climtune.sessions.outputs.values import comparison_lines, parameters_of
from climtune.sessions.report.html import figures_html, paragraphs
from climtune.sessions.store.workspace import Workspace

# Each of these costs searches or fits. The app and the commands have the rest.
MOST_FRONTS = 3
MOST_EXTREMES = 2
TWINS = 8
PORTRAIT_RUNS = 20


def _about(text: str) -> str:
    """Return the first line of a help text as an HTML paragraph."""
    return f'<p class="about">{escape(text.splitlines()[0])}</p>'


def _or_why_not(part: Callable[[], str]) -> str:
    """Return a part's HTML, or its error message if it cannot be worked out."""
    try:
        return part()
    except ClimtuneError as error:
        return paragraphs([str(error)])


@dataclass(frozen=True)
class Story:
    """The report's account of one tuning: the adopted run if there is one, and otherwise the answer."""

    workspace: Workspace
    outcome: Outcome

    @cached_property
    def decisions(self) -> Decisions:
        return Decisions(self.outcome)

    @cached_property
    def tuning(self) -> Tuning:
        answer = self.decisions.answer
        adopted = adopted_run(self.workspace)
        return Tuning(answer.study, parameters_of(adopted, self.workspace.settings)) if adopted else answer

    def _compared(self) -> str:
        lines = comparison_lines(self.workspace)
        rows = []
        for key, m in self.workspace.settings.measured.items():
            kind, _, name = key.partition(" ")
            role = getattr(m, "role", "")
            if m.hold_out:
                role = "held out" if m.hold_out is True else f"{role}, with {m.hold_out.name} held out"
            sources = listing(name for block in m.obs for name in block.file) or "a stated value"
            rows.append([name, kind, role, number(m.weight), sources, lines.get(key, m.description)])
        return figures_html([Table.of("The targets", ["", "kind", "role", "weight", "against", "over"], rows)])

    def _changes(self) -> str:
        tuning = self.tuning
        adopted = adopted_run(self.workspace)
        lead = provenance(self.workspace, adopted)[:3] if adopted else ["No run is adopted, so this is of the answer."]
        rows = []
        for reason in reasons(tuning):
            values = (number(point[reason.parameter]) for point in (tuning.study.default, tuning.parameters))
            rows.append(
                [reason.parameter, *values, f"{reason.score:+.2g}", reason.helped.name if reason.helped else ""]
            )
        titles = ["parameter", "default", "tuned", "score if it alone is undone", "it helps most"]
        if kept := [name for name in tuning.study.space.names if name not in tuning.changed]:
            lead.append(f"These keep their defaults: {listing(kept, 30)}.")
        return paragraphs(lead) + figures_html([Table.of("The changes, by the emulator", titles, rows)])

    def _fewest(self) -> str:
        found = self.tuning.study.derived(fewest)
        return _about(walks.FEWEST_HELP) + figures_html([walks.fewest_table(found)]) + paragraphs(found.notes)

    def _errors(self, title: str, compared: list[Aim]) -> Table:
        """Compare the baseline run with the tuning's own run, or with its prediction if it has none."""
        study = self.tuning.study
        run = study.find(self.tuning.parameters)
        made = study.position.get(run.id) if run else None
        after = self.tuning.forecast.outputs if made is None else study.all_outputs[made]
        rows = []
        for aim in compared:
            before, now = np.abs(aim.error(np.array([study.all_outputs[study.reference_position or 0], after])))
            change = f"{now / before - 1:+.0%}" if before else ""
            cells = [aim.marked_name, number(before, 3), number(now, 3), aim.units, change]
            rows.append(Row(cells, "bad" if now > max(before, aim.source.sd) else ""))
        titles = [
            "error of",
            start_name(study),
            "predicted" if made is None else study.done[made].id,
            "units",
            "change",
        ]
        return Table(title, [Column(heading) for heading in titles], rows)

    def _costs(self) -> str:
        table = self._errors(
            "Each target's error", [aim for aim in self.tuning.study.derived(aims) if not aim.held_out]
        )
        worse = [row.cells[0] for row in table.rows if row.tone]
        lead = (
            f"These got worse: {listing(worse, 12)}."
            if worse
            else "No target got worse by more than its stated error allows."
        )
        html = paragraphs([lead]) + figures_html([table]) + _about(portrait.HELP)
        return html + figures_html([portrait.portrait(self.outcome, PORTRAIT_RUNS)])

    def _fronts(self) -> str:
        fronts = [front(self.tuning.study, *pair) for pair in list(self.decisions.pairs.values())[:MOST_FRONTS]]
        if not fronts:
            return ""
        notes = [note for each in fronts for note in each.notes]
        return _about(walks.FRONT_HELP) + figures_html([walks.front_plot(each) for each in fronts]) + paragraphs(notes)

    def _extremes(self) -> str:
        study = self.tuning.study
        names = [name for name in self.decisions.metrics if not study.targets[study.column[name]].tuned]

        def part(name: str) -> str:
            found = extremes(study, name)
            return figures_html([walks.extremes_table(found)]) + paragraphs(found.notes)

        parts = [_or_why_not(lambda name=name: part(name)) for name in names[:MOST_EXTREMES]]  # type: ignore[misc]
        return _about(walks.EXTREMES_HELP) + "".join(parts) if parts else ""

    def _held_out(self) -> str:
        held = [aim for aim in self.outcome.study.derived(aims) if aim.held_out]
        if not held:
            return paragraphs(["Nothing was held out, so no figure here is an independent test of the tuning."])
        table = self._errors("Errors on what the tuning did not see", held)
        return figures_html([table]) + paragraphs(held_out_warnings(self.outcome))

    def _unmended(self) -> str:
        """Return HTML that compares each target's error with the least that it could have if it alone were tuned."""
        tuning = self.tuning
        rows = [
            [aim.name, number(tuning.error(aim), 3), number(least, 3), number(aim.source.sd or None, 3), aim.units]
            for aim, least in floors(tuning)
        ]
        titles = ["error of", "as tuned", "if it alone were tuned", "stated error", "units"]
        about = (
            "What is left when a target is tuned alone is the model's own error, within these ranges. All is emulated."
        )
        table = Table.of("The least errors that the parameters allow", titles, rows)
        return _about(about) + figures_html([table]) + paragraphs(reach_notes(tuning.study, tuning.parameters))

    def _verify(self) -> str:
        found = verified(self.outcome.whole, TWINS)
        return _about(twins.HELP) + figures_html([twins.twins_table(found)]) + paragraphs(found.notes)

    def sections(self) -> Iterator[tuple[str, str]]:
        """Yield the title and the HTML of each section. A part that cannot be worked out says why."""
        for title, parts in {
            "What was compared": [self._compared],
            "What changed, and why": [self._changes, self._fewest],
            "What it cost": [self._costs, self._fronts, self._extremes],
            "What was held out": [self._held_out],
            "What tuning cannot mend": [self._unmended],
            "Could the targets find the parameters?": [self._verify],
        }.items():
            yield title, "".join(dict.fromkeys(map(_or_why_not, parts)))
