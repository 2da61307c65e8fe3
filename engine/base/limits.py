"""Sizes past which input is refused at once. The fixed ones are well above real use; memory is the machine's."""

import os
import resource
from contextlib import suppress
from functools import cache
from pathlib import Path

from climtune.engine.base.errors import InputError, WorkError

PARAMETERS = 500
METRICS = 20_000
TILES = 65_000
DESIGN_RUNS = 20_000
TABLE_BYTES = 200_000_000
SETTINGS_BYTES = 5_000_000
YAML_DEPTH = 20
YAML_NODES = 500_000
EXPRESSION_LENGTH = 1_000
# The least bytes that an analysis takes for each run: of a parameter or metric, of a tile, and of a cell in the EOFs.
VALUE_BYTES = 200
TILE_BYTES = 16
CELL_BYTES = 10


def check_design_size(runs: int, what: str = "That design") -> None:
    if runs > DESIGN_RUNS:
        size = f"{runs:,}" if runs < 10**15 else f"about 1e{len(str(runs)) - 1}"
        raise InputError(
            f"{what} would have {size} runs, and the limit is {DESIGN_RUNS:,}. "
            "Ask for fewer runs, or fix some parameters."
        )


def group_caps(membership: Path, root: Path) -> list[int]:
    """Of this process's control groups and those above them, in either version of their layout."""
    caps = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if name := {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller):
                for folder in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):
                        caps.append(int((root / controller / folder.relative_to("/") / name).read_text()))
    return caps


@cache
def allowed_bytes() -> int:
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(cap for cap in (own, machine, *group_caps(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))) if cap > 0)


def check_memory(needed: float, what: str, remedy: str) -> None:
    """A login node would kill the process minutes later, without a word."""
    if needed > allowed_bytes():
        raise WorkError(
            f"{what} would take at least {needed / 1e9:.1f} GB of memory, and {allowed_bytes() / 1e9:.1f} GB are "
            f"allowed here. Work on a node with more, or {remedy}. Nothing is lost."
        )
