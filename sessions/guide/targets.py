"""The targets that one run's output and a file of observations have in common, and why the rest is left out."""

import glob
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import number
from climtune.sessions.guide.comparisons import comparisons, surface_level
from climtune.sessions.guide.offers import Offer, as_setting, taken_names
from climtune.sessions.guide.shapes import Shape, shapes_in
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.formats.patterns import matching
from climtune.sessions.netcdf.formats.recognition import format_of
from climtune.sessions.readers.metrics_json import read_metrics
from climtune.sessions.settings.definitions import read_targets
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.workspace import Workspace

# One of a stream of history files in CESM or E3SM, like case.cam.h0.2001-01.nc.
_HISTORY_FILE = re.compile(r".*(\.\w+\.h\w*\.)\d{4}-[\d-]+\.nc")
# An observed variable with one of these after another's name is taken to hold that one's errors.
_ERROR_SUFFIXES = ("_error", "_err", "_sd", "_std", "_unc", "_uncertainty")


def listed_offers(workspace: Workspace, path: Path) -> list[Offer] | None:
    """Return the metrics in a metrics.json or in a table of targets, or None if the file is the model's own output."""
    offers = None
    if path.suffix.lower() == ".json":
        offers = [
            Offer(f"{name} = {number(value)}", "metrics", name, {"role": "watch"}, likely=True, sample=value)
            for name, value in read_metrics(path).items()
        ]
    elif format_of(path) == "table":
        with suppress(InputError):
            offers = [
                Offer(f"{name}: target {flow(block.get('target'))}", "metrics", name, block, likely=True)
                for name, block in read_targets(path)[0].items()
            ]
    if offers is None:
        return None
    taken = taken_names(workspace)
    return [Offer(f"{offer.name}: the session has it already") if offer.name in taken else offer for offer in offers]


def output_pattern(workspace: Workspace, sample: Path, run_folder: Path | None) -> str:
    """Return how the settings name this file in any run's folder."""
    stream = _HISTORY_FILE.fullmatch(sample.name)
    name = f"*{stream[1]}*.nc" if stream else sample.name
    if run_folder is not None:
        return str(sample.absolute().parent.relative_to(run_folder) / name.replace(run_folder.name, "{run}"))
    if workspace.settings.launcher.preset == "cime" and sample.parent.name == "hist":
        return f"output/{sample.absolute().parent.parent.name}/hist/{name}"
    return name


def sample_pattern(sample: Path, pattern: str) -> str:
    """Return the glob pattern for the sample and the files like it, given the pattern for any run's folder."""
    name = Path(pattern).name
    file_pattern = glob.escape(sample.name) if "{run}" in name or name == sample.name else name
    return f"{glob.escape(str(sample.absolute().parent))}/{file_pattern}"


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f'"{name}"'


def _plain(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_") or "target"


@dataclass(frozen=True)
class _Files:
    """The variables of both sides, with how the settings name their files."""

    workspace: Workspace
    file: str
    model: Sequence[Shape]
    obs_file: str = ""
    observed: Sequence[Shape] = ()

    def _error_of(self, observed: Shape) -> str:
        names = {shape.name for shape in self.observed}
        return next((observed.name + suffix for suffix in _ERROR_SUFFIXES if observed.name + suffix in names), "")

    def _is_compared(self, model: Shape) -> bool:
        """Return whether the session already compares this variable with this file of observations."""
        return any(
            target.variable == _quoted(model.name) and any(self.obs_file in source.file for source in target.obs)
            for target in self.workspace.settings.measured.values()
        )

    def pair_offers(self, model: Shape, observed: Shape) -> list[Offer]:
        """Offer each way to compare the two variables. The first is ticked, unless they are compared already."""
        obs: dict[str, Any] = {"file": self.obs_file, "variable": _quoted(observed.name)}
        if error := self._error_of(observed):
            obs["error"] = _quoted(error)
        against = "" if observed.name.lower() == model.name.lower() else f" against {observed.name}"
        name = _plain(model.name)
        offers = []
        for k, way in enumerate(comparisons(model, observed)):
            block = {"file": self.file, "variable": _quoted(model.name), **way.keys, "obs": dict(obs)}
            if way.keys.get("time"):
                # The errors of single values say nothing of a statistic's.
                block["obs"].pop("error", None)
            target_name = f"{name}_{way.suffix}" if k or name in taken_names(self.workspace) else name
            likely = not k and not self._is_compared(model)
            offers.append(Offer(f"{model.name}{against}: {way.words}", way.section, target_name, block, likely))
        return offers

    def twin_of(self, observed: Shape) -> Shape | None:
        """Return the model's variable of the same name or standard name, or else the only one that could be meant."""
        for matches in (
            [shape for shape in self.model if shape.name.lower() == observed.name.lower()],
            [shape for shape in self.model if shape.standard_name and shape.standard_name == observed.standard_name],
            [shape for shape in self.model if shape.converts_to(observed) and len(self.observed) == 1],
        ):
            if len(matches) == 1:
                return matches[0]
        return None

    def _unpaired(self, observed: Shape) -> Offer:
        """Return the line for an observed variable that has no twin among the model's."""
        if owner := next((shape for shape in self.observed if self._error_of(shape) == observed.name), None):
            return Offer(f"{observed.name}: it holds the errors of {owner.name}, and goes with that")
        candidates = [shape.name for shape in self.model if shape.converts_to(observed)]
        if not candidates:
            return Offer(f"{observed.name}: none of the model's variables can be converted to {observed.units}")
        return Offer(f"{observed.name}: choose the model's variable…", name=observed.name, candidates=candidates)

    def _unobserved(self, model: Shape) -> Offer:
        """Offer to watch the mean of a model variable that has no twin among the observations."""
        block = {"file": self.file, "variable": _quoted(model.name), **surface_level(model), "role": "watch"}
        why = " (no observed variable is known to go with it)" if self.obs_file else ""
        return Offer(f"{model.name}: its mean{why}", "metrics", _plain(model.name), block)

    def offers(self) -> list[Offer]:
        """Return all offers: the shared variables, then those that need a choice, and then the model's others."""
        twins = {observed.name: self.twin_of(observed) for observed in self.observed}
        offers = []
        for observed in self.observed:
            if model := twins[observed.name]:
                offers += self.pair_offers(model, observed)
        offers += [self._unpaired(observed) for observed in self.observed if not twins[observed.name]]
        paired = {model.name for model in twins.values() if model}
        return [*offers, *(self._unobserved(model) for model in self.model if model.name not in paired)]


def output_offers(
    workspace: Workspace, sample: Path, file: str, observations: Path | None, pair: Sequence[str] = ()
) -> list[Offer]:
    """Offer targets from a run's output and any observations. A variable that cannot be one has a line that says why.

    `file` is from `output_pattern`. With a `pair` of names, the model's and the observed, only those are offered.
    """
    with Library() as library:
        model, unreadable = shapes_in(library, matching(sample.parent, [sample_pattern(sample, file)]) or [sample])
        left_out = [Offer(f"{name} in {sample.name}: {why}") for name, why in unreadable.items()]
        files = _Files(workspace, file, model)
        if observations is not None:
            observed, unreadable = shapes_in(library, [observations])
            left_out += [Offer(f"{name} in {observations.name}: {why}") for name, why in unreadable.items()]
            files = _Files(workspace, file, model, as_setting(workspace, observations), observed)
    if pair:
        [model_shape] = (shape for shape in files.model if shape.name == pair[0])
        [observed_shape] = (shape for shape in files.observed if shape.name == pair[1])
        return files.pair_offers(model_shape, observed_shape)
    offers = [*files.offers(), *left_out]
    if not offers:
        raise InputError(f"{sample.name} holds no variable.")
    return sorted(offers, key=lambda offer: not offer.is_open)
