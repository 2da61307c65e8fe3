"""Sizes past which input is refused at once. The fixed ones are well above real use; memory is the machine's."""

import os
import resource
from contextlib import suppress
from functools import cache
from pathlib import Path

from climtune.engine.base.errors import InputError, WorkError

PARAMETERS = 500  # in a session
METRICS = 20_000  # in a session
TILES = 65_000  # in one field, or points in one series
DESIGN_RUNS = 20_000  # in one design
TABLE_BYTES = 200_000_000  # of a table or a model's input file
SETTINGS_BYTES = 5_000_000  # of session.yaml or metrics.json
YAML_DEPTH = 20  # levels of nesting, in metrics.json too
YAML_NODES = 500_000  # values in a file, counting aliases
EXPRESSION_LENGTH = 1_000  # characters in a formula

# The least memory that an analysis takes for one parameter or metric of one run.
VALUE_BYTES = 200
# The least memory that an analysis takes for one tile of one run.
TILE_BYTES = 16
# The least memory that the EOFs take for one grid cell of one run.
CELL_BYTES = 10


def check_design_size(runs: int, what: str = "That design") -> None:
    if runs > DESIGN_RUNS:
        size = f"{runs:,}" if runs < 10**15 else f"about 1e{len(str(runs)) - 1}"
        raise InputError(
            f"{what} would have {size} runs, and the limit is {DESIGN_RUNS:,}. "
            "Ask for fewer runs, or fix some parameters."
        )


def group_caps(membership: Path, root: Path) -> list[int]:
    """Return the memory limits, in bytes, of this process's control groups and of those above them.

    `membership` is a file like /proc/self/cgroup, and `root` is where the groups are mounted.
    """
    # Version 2 of control groups names no controller, and version 1 names "memory".
    limit_files = {"": "memory.max", "memory": "memory.limit_in_bytes"}
    caps = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller not in limit_files:
                continue
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    path = root / controller / folder.relative_to("/") / limit_files[controller]
                    caps.append(int(path.read_text()))
    return caps


@cache
def allowed_bytes() -> int:
    """Return the memory that this process may use: the least of its own limit, its groups' and the machine's."""
    process = resource.getrlimit(resource.RLIMIT_AS)[0]
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    groups = group_caps(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return min(cap for cap in (process, machine, *groups) if cap > 0)


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Raise `WorkError` if `needed` bytes are more than this process may use.

    Otherwise a login node would kill the process minutes later, with no message.
    """
    if needed > allowed_bytes():
        raise WorkError(
            f"{what} would take at least {needed / 1e9:.1f} GB of memory, and {allowed_bytes() / 1e9:.1f} GB are "
            f"allowed here. Work on a node with more, or {remedy}. Nothing is lost."
        )
