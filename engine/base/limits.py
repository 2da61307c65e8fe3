"""Sizes past which input is refused at once. All are well above real use."""

from climtune.engine.base.errors import InputError

PARAMETERS = 500
METRICS = 20_000
TILES = 65_000
DESIGN_RUNS = 20_000
TABLE_BYTES = 200_000_000
SETTINGS_BYTES = 5_000_000
YAML_DEPTH = 20
YAML_NODES = 500_000
EXPRESSION_LENGTH = 1_000


def check_design_size(runs: int, what: str = "That design") -> None:
    if runs > DESIGN_RUNS:
        size = f"{runs:,}" if runs < 10**15 else f"about 1e{len(str(runs)) - 1}"
        raise InputError(
            f"{what} would have {size} runs, and the limit is {DESIGN_RUNS:,}. "
            "Ask for fewer runs, or fix some parameters."
        )
