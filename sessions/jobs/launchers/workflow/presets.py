"""What CIME and payu leave in a run's folder: which scheduler has their jobs, and whether they reached their end."""

import re
from contextlib import suppress
from pathlib import Path

from climtune.sessions.jobs.launchers.contract import Sighting


def text_of(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def home(preset: str, folder: Path) -> Path | None:
    """CIME's case, or payu's control folder: the run's own, or one that lies or is linked up to two levels below."""
    mark = {"cime": "CaseStatus", "payu": "config.yaml"}.get(preset)
    found = (path for depth in range(3 if mark else 0) for path in sorted(folder.glob("*/" * depth + str(mark))))
    return next((path.parent for path in found), None)


def _entry(case: Path, file: str, name: str) -> str:
    found = re.search(rf'''<entry[^>]*\bid="{name}"[^>]*\bvalue="([^"]*)"''', text_of(case / file))
    return found[1] if found else ""


def scheduler_of(preset: str, folder: Path) -> str:
    """slurm or pbs, or nothing if the run has no jobs that can be listed."""
    if not (place := home(preset, folder)):
        return preset if preset in ("slurm", "pbs") else ""
    if preset == "payu":
        return "slurm" if re.search(r"^scheduler: *\W?slurm", text_of(place / "config.yaml"), re.M) else "pbs"
    return "".join(re.findall("slurm|pbs", _entry(place, "env_batch.xml", "BATCH_SYSTEM"))[:1])


def _cime(case: Path) -> str:
    phases = re.findall(
        r": (case\.run|case\.submit|st_archive|model execution) (starting|success|error)", text_of(case / "CaseStatus")
    )
    # What went wrong before a submission that succeeded has been put right.
    since = max((k for k, phase in enumerate(phases) if phase == ("case.submit", "success")), default=0)
    if errors := [name for name, how in phases[since:] if how == "error"]:
        return f"CaseStatus has an error in {errors[-1]}"
    if (left := _entry(case, "env_run.xml", "RESUBMIT")) not in ("", "0"):
        return f"the case stopped with RESUBMIT still {left}"
    runs = [how for name, how in phases if name == "case.run"]
    if runs[-1:] != ["success"] or runs.count("starting") < phases.count(("case.submit", "success")):
        return "CaseStatus does not show that its last case.run succeeded"
    archived = _entry(case, "env_run.xml", "DOUT_S").upper() != "TRUE" or ("st_archive", "success") in phases[since:]
    return "" if archived else "CaseStatus does not show that st_archive succeeded"


def _payu(control: Path) -> str:
    """payu removes its link to the work folder when it archives a segment, and leaves it after a crash."""
    if (control / "work").is_symlink():
        return "payu left its work folder, as it does when the model fails"
    return "" if any(control.glob("archive/output*")) else "payu has archived no output"


def verdict(preset: str, folder: Path) -> Sighting | None:
    """For a chain that has ended: what its own files say went wrong."""
    if preset not in ("cime", "payu"):
        return None
    if not (place := home(preset, folder)):
        wanted = "a case with its CaseStatus" if preset == "cime" else "config.yaml"
        return Sighting("failed", f"the command left no {wanted} in the run's folder", certain=True)
    why = _cime(place) if preset == "cime" else _payu(place)
    return Sighting("failed", why, certain=True) if why else None


def newest_log(preset: str, folder: Path) -> Path | None:
    """That of the job which ran last."""
    places = {folder, home(preset, folder) or folder}
    patterns = ("*.out", "*.err", "*.[oe][0-9]*", "*/*.out", "CaseStatus")
    logs = [path for place in places for pattern in patterns for path in place.glob(pattern) if path.is_file()]
    return max((path for path in logs if path.stat().st_size), key=lambda path: path.stat().st_mtime, default=None)
