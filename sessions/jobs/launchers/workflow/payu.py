"""The preset payu: gives each attempt an experiment of its own in the laboratory, and reads payu's records of its jobs.

payu keeps an experiment's work folder and archive in the laboratory, under the experiment's name, and links to both
from the control folder. It goes on from whatever it finds in that archive.
"""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from climtune.engine.base import words
from climtune.engine.base.errors import InputError
from climtune.sessions.disk.files import write_text
from climtune.sessions.jobs.launchers.contract import Request
from climtune.sessions.jobs.launchers.workflow.presets import (
    OTHERWISE,
    Preset,
    marked_folders,
    modified,
    staged_at,
    text_of,
)

CONFIG = "config.yaml"
_RUN_COMMAND = re.compile(r"^[^#\n]*?\bpayu[ -]run\b([^\n;&|#]*)", re.M)
_RUN_COUNT = re.compile(r"(?:\s-f?n\s*|\s--nruns[= ]\s*)[\"']?(\d+)[\"']?(?:\s|$)")


def _setting(config: str, key: str) -> str:
    """Return a plain top-level value of config.yaml. The text may be a template, which no YAML parser would take."""
    found = re.search(rf"""^["']?{key}["']? *:[ \t]*["']?([^"'#\r\n]*)""", config, re.M)
    return found[1].strip() if found else ""


def _config_of(control: Path) -> str:
    return text_of(control / CONFIG).removeprefix("\ufeff")


def _scheduler(config: str) -> str:
    return _setting(config, "scheduler") or "pbs"


def _configs(request: Request) -> dict[str, str]:
    return {name: text for name, text in request.files.items() if Path(name).name == CONFIG}


def _controls(folder: Path) -> list[Path]:
    """Return the run's control folders. payu copies config.yaml into its work folder and archive, which are none."""
    found = marked_folders(folder, CONFIG)
    return [path for path in found if not any(other in path.parents for other in found)]


def _records(control: Path, kind: str = "run") -> list[dict[str, Any]]:
    """Return payu's record of the last job of this kind for each segment, in their order.

    Before version 1.2 it kept none.
    """
    paths = [path for path in control.glob(f"archive/payu_jobs/*/{kind}/*.json") if path.parts[-3].isdecimal()]
    latest: dict[int, dict[str, Any]] = {}
    for path in sorted(paths, key=modified):
        with suppress(OSError, TypeError, ValueError):
            latest[int(path.parts[-3])] = dict(json.loads(path.read_bytes()))
    return [latest[segment] for segment in sorted(latest)]


def _outputs(control: Path) -> list[Path]:
    """Return the segments in the archive. A link there is the user's, to an experiment from which this one starts."""
    return [path for path in sorted(control.glob("archive/output[0-9]*")) if not path.is_symlink()]


def _other_control(control: Path) -> str:
    """Return another control folder whose jobs have used this one's archive, or an empty text."""
    for path in sorted(control.glob("archive/payu_jobs/*/run/*.json")):
        with suppress(OSError, KeyError, TypeError, ValueError):
            other = json.loads(path.read_bytes())["payu_control_path"]
            if Path(other).resolve() != control.resolve():
                return str(other)
    return ""


def _name_experiment(control: Path, folder: Path) -> None:
    """Write a name that no other attempt, run or session has into the run's config.yaml.

    A name that the user has made from the run's own is kept, since their other settings may rely on it.
    """
    path = control / CONFIG
    config = path.read_bytes().decode("utf-8-sig", "surrogateescape")
    stated = _setting(config, "experiment")
    is_block_style = _setting(config, "model") and not re.search(r"^\.\.\.", config, re.M)
    if folder.name in stated or not is_block_style or not path.resolve().is_relative_to(folder.resolve()):
        return
    stem = stated or _setting(config, "experiment_prefix") or "tune"
    name = re.sub(r"[^\w.-]", "_", f"{stem}-{folder.name}-{os.urandom(4).hex()}", flags=re.ASCII)
    others = re.sub(r"""^["']?experiment(_prefix)?["']? *:.*\n?""", "", config, flags=re.M)
    if not others.endswith("\n"):
        others += "\n"
    write_text(path, f"{others}experiment: {name}\n", durable=False)


def _set_aside(folder: Path) -> None:
    names = (folder.with_name(f"{folder.name}.attempt{number}") for number in count(1))
    folder.rename(next(name for name in names if not name.exists()))


def _shortfall(control: Path, segments: int) -> str:
    """Return why payu's files do not show that the run made all its segments, or an empty text if they do."""
    # payu removes this link when it archives a segment.
    if (control / "work").is_symlink():
        return "payu left its work folder, as it does when the model fails"
    records = _records(control)
    made = max(len(_outputs(control)), sum(record.get("payu_run_status") == 0 for record in records))
    if not made:
        return "payu has archived no output"
    last = records[-1] if records else {"payu_run_status": 0}
    if last.get("payu_run_status") != 0:
        return f"payu's job for segment {last.get('payu_current_run', made)} did not reach its end"
    # This counts the segment itself. payu exits with status 0 even if it could not submit the next one.
    wanted = max(segments, made + int(last.get("payu_n_runs", 1)) - 1)
    if made < wanted:
        return f"payu stopped after {made} of {words.count(wanted, 'segment')}"
    if any(record.get("payu_collate_status") for record in _records(control, "collate")):
        return "payu could not collate its output"
    return ""


class Payu(Preset):
    def vet(self, request: Request) -> None:
        for name, config in _configs(request).items():
            system = _scheduler(config)
            if system not in ("slurm", "pbs") and "{{" not in system and not request.workflow.get("status"):
                line = config[: config.index(system)].count("\n") + 1
                raise InputError(f"{name} line {line}: climtune cannot list the jobs of {system}. {OTHERWISE}")

    def remarks(self, request: Request) -> list[str]:
        if self.segments(request) > 1 and "slurm" in map(_scheduler, _configs(request).values()):
            return [
                "On Slurm, payu 1.3 drops -n and makes one segment, and such a run will be marked as failed. "
                "Make a run one segment long."
            ]
        return []

    def segments(self, request: Request) -> int:
        counts = []
        for arguments in _RUN_COMMAND.findall("\n".join(request.scripts)):
            stated = _RUN_COUNT.search(arguments)
            counts.append(int(stated[1]) if stated else 1)
        return min(counts, default=1)

    def prepare(self, folder: Path) -> None:
        """Make the attempt start from the beginning. What an earlier one made stays in the laboratory."""
        for control in _controls(folder):
            _name_experiment(control, folder)
            links = [link for link in (control / "work", control / "archive") if link.is_symlink()]
            is_own = bool(_records(control) or not _outputs(control)) and not _other_control(control)
            for link in links:
                target = link.resolve()
                if is_own and target.is_dir():
                    _set_aside(target)
                    if link.name == "archive" and (control / "metadata.yaml").exists():
                        # payu refuses an experiment that has a UUID and no archive.
                        target.mkdir()
                link.unlink()

    def homes(self, folder: Path) -> Sequence[Path]:
        return _controls(folder)

    def batch_system(self, folder: Path) -> str:
        return next((_scheduler(_config_of(control)) for control in _controls(folder)), "")

    def objection(self, folder: Path) -> str:
        advice = f"Give each run its own `experiment` in {CONFIG}, or list that file under templates"
        for control in _controls(folder):
            archive = (control / "archive").resolve()
            if other := _other_control(control):
                return f"it shares payu's archive {archive} with {other}. {advice}"
            if any(modified(output) < staged_at(folder) for output in _outputs(control)):
                return f"payu's archive {archive} already had output when the run was launched. {advice}"
        return ""

    def progress(self, folder: Path) -> str:
        for control in _controls(folder):
            records = _records(control)
            if records and "payu_run_status" not in records[-1]:
                return "running"
            if not (records or _outputs(control)):
                return "queued"
        return ""

    def verdict(self, folder: Path, segments: int) -> str:
        controls = _controls(folder)
        if not controls:
            return f"the command left no {CONFIG} in the run's folder"
        return next(filter(None, (_shortfall(control, segments) for control in controls)), "")
