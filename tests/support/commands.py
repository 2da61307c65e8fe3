"""The command line, called in this process."""

import json

from typer.testing import CliRunner

from climtune.tui.cli import commands


def run(*arguments):
    return CliRunner().invoke(commands(), [str(argument) for argument in arguments], catch_exceptions=False)


def ask(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def refusal(*arguments, status=2):
    result = run(*arguments)
    assert result.exit_code == status, result.output
    return result.stderr
