"""A CIME case, read from its files. CIME's own tools take a second for each question, and may need another Python."""

import html
import os
import re
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.sessions.jobs.launchers.workflow.presets import text_of

_ENTRY = re.compile(r"""<entry\s[^>]*?\bid="(\w+)"[^>]*?\bvalue="([^"]*)\"""")
_REFERENCE = re.compile(r"\$ENV\{(\w+)\}|\$\{(\w+)\}|\$(\w+)")
# Far more than CIME's own chains of references, and an end to a circular one.
_MOST_NESTING = 10


@dataclass(frozen=True)
class Case:
    """A CIME case, known by its folder."""

    folder: Path

    @classmethod
    def named(cls, path: str, session: Path) -> "Case":
        """Return the case that `launcher.case` names."""
        path = os.path.expandvars(path.replace("{{session}}", str(session)))
        return cls(session / os.path.expanduser(path))  # noqa: PTH111  Path.expanduser raises on an unknown user.

    @cached_property
    def entries(self) -> dict[str, str]:
        """Its XML variables, with their references to one another left as they are."""
        variables: dict[str, str] = {}
        for path in sorted(self.folder.glob("env_*.xml")):
            variables |= {name: html.unescape(value) for name, value in _ENTRY.findall(text_of(path))}
        return variables

    def value(self, name: str) -> str:
        """Return an XML variable with its references filled in, or an empty text if the case lacks it."""

        def referred(match: re.Match[str]) -> str:
            entry = self.entries.get(match[2] or match[3] or "")
            return os.environ.get(match[1] or match[2] or match[3], match[0]) if entry is None else entry

        text = self.entries.get(name, "")
        for _ in range(_MOST_NESTING):
            text = _REFERENCE.sub(referred, text)
        return text

    def is_true(self, name: str) -> bool:
        return self.value(name).upper() == "TRUE"

    def path(self, name: str) -> Path | None:
        """Return the real path that a variable names, if it can be worked out."""
        text = self.value(name)
        return (self.folder / text).resolve() if text not in ("", "UNSET") and "$" not in text else None

    @property
    def name(self) -> str:
        return self.value("CASE") or self.folder.name

    @property
    def resubmit(self) -> int:
        text = self.value("RESUBMIT")
        return int(text) if text.isdecimal() else 0

    @property
    def batch_system(self) -> str:
        """The scheduler to which the case was last submitted. `case.submit --no-batch` makes this empty."""
        return _plain_name(self.value("BATCH_SYSTEM"))

    @property
    def machine_batch_system(self) -> str:
        """The scheduler to which a clone of the case would be submitted."""
        kinds = re.findall(r'<batch_system\s[^>]*?\btype="([^"]*)"', text_of(self.folder / "env_batch.xml"))
        return _plain_name(kinds[-1]) if kinds else self.batch_system

    @property
    def base(self) -> "Case | None":
        """The case from which it was cloned. `create_clone --keepexe` links SourceMods to that."""
        link = self.folder / "SourceMods"
        return Case(link.readlink().parent) if link.is_symlink() and link.readlink().is_absolute() else None

    def create_clone(self) -> Path:
        """Return the create_clone script of the CIME that made this case. Another is sought only if it names none."""
        roots = [root for root in [self.path("CIMEROOT")] if root]
        if source := self.path("SRCROOT"):
            roots += [source / "cime", source]
        if (tool := self.folder / "xmlquery").is_symlink():
            # It is CIME/Tools/xmlquery, or before version 6 scripts/Tools/xmlquery.
            roots += tool.resolve().parents[2:3]
        if not roots:
            usual = [os.environ.get("CIMEROOT"), *(Path.home() / model / "cime" for model in ("cesm", "E3SM"))]
            roots = [Path(root) for root in usual if root]
            if program := shutil.which("create_clone"):
                return Path(program)
        for root in roots:
            if (script := root / "scripts/create_clone").is_file():
                return script
        raise InputError(
            f"there is no {roots[0]}/scripts/create_clone with which to clone the base case. "
            "The case needs the source code from which it was made."
        )

    @property
    def needs_staged_restarts(self) -> bool:
        """Whether it starts from another case's restart files, and leaves it to the user to put them into RUNDIR."""
        return self.value("RUN_TYPE") in ("branch", "hybrid") and not self.is_true("GET_REFCASE")

    def staged_restarts(self) -> tuple[list[Path], list[Path]]:
        """Return the reference case's files in RUNDIR, and the rpointer files that name them.

        A case that has run has overwritten those rpointer files with its own. They are then taken from RUN_REFDIR, or
        from the folder to which the reference case's files are linked.
        """
        run = self.path("RUNDIR")
        if not (run and run.is_dir()):
            return [], []
        prefix = self.value("RUN_REFCASE") + "."
        files = [path for path in sorted(run.iterdir()) if path.name.startswith(prefix) and path.is_file()]
        places = [run, *(path.resolve().parent for path in files if path.is_symlink())]
        if (stated := Path(self.value("RUN_REFDIR"))).is_absolute():
            places.append(stated)
        for place in dict.fromkeys(places):
            pointers = sorted(place.glob("rpointer*"))
            own_pointers = [path for path in pointers if self._points_to_own_restart(path)]
            # Since CIME 6.1 a pointer's name may end in its date, and then it has replaced none.
            overwritten = [path for path in own_pointers if not re.search(r"\d-\d\d-\d\d-\d{5}$", path.name)]
            if not overwritten and (pointers or place == run):
                pointers = [path for path in pointers if path not in own_pointers]
                named = {run / Path(word).name for path in pointers for word in text_of(path).split()}
                return sorted({*files, *(path for path in named if path.is_file())}), pointers
        raise InputError(
            f"the base case has run, and has overwritten the rpointer files of {self.value('RUN_REFCASE')} in {run}. "
            "Copy them there again, or set GET_REFCASE=TRUE and RUN_REFDIR to the folder of its restart files."
        )

    def _points_to_own_restart(self, pointer: Path) -> bool:
        names = [Path(word).name for word in text_of(pointer).split()]
        own = [name for name in names if name.startswith(f"{self.name}.")]
        reference = self.value("RUN_REFCASE") + "."
        return any(not (name.startswith(reference) and self.value("RUN_REFDATE") in name) for name in own)


def _plain_name(batch_system: str) -> str:
    """Return slurm or pbs for CIME's variants of those, like nersc_slurm and pbspro, and an empty text for none."""
    if known := re.search("slurm|pbs", batch_system):
        return known[0]
    return "" if batch_system in ("none", "UNSET") else batch_system
