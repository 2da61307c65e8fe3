"""Time limits as schedulers write them."""

import re

from climtune.engine.base.errors import InputError


def slurm_seconds(text: str) -> int:
    """Return the seconds in a time like MM, MM:SS, HH:MM:SS, D-HH, D-HH:MM or D-HH:MM:SS, or 0 for no limit."""
    if text.strip().lower() in ("infinite", "unlimited"):
        return 0
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text.strip())
    if not match:
        raise InputError(f'session.yaml: the time limit "{text}" is not understood. Write it as HH:MM:SS.')
    parts = [int(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))
