import errno
import subprocess
import sys
import warnings

import click
import pytest
from click.testing import CliRunner

import jaxcausal as jc
from jaxcausal import cli


def invoke(monkeypatch, body):
    monkeypatch.setattr(cli.Commands, "get_command", lambda *_: click.command("try")(body))
    return CliRunner().invoke(cli.main, ["try"])


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (jc.DataError("No column 'z'."), 2, "Error: No column 'z'.\n"),
        (jc.SpecError("No such method."), 2, "Error: No such method.\n"),
        (OSError(errno.EACCES, "Permission denied", "out.npz"), 2, "Error: out.npz: Permission denied.\n"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_failures_become_one_line_and_a_code(monkeypatch, error, code, message):
    def body():
        raise error

    result = invoke(monkeypatch, body)
    assert (result.exit_code, result.stdout, result.stderr) == (code, "", message)


@pytest.mark.filterwarnings("always")
def test_warnings_go_to_standard_error_without_source_lines(monkeypatch):
    result = invoke(monkeypatch, lambda: warnings.warn(jc.FitWarning("weak"), stacklevel=1))
    assert (result.exit_code, result.stdout, result.stderr) == (0, "", "Warning: weak\n")


def test_an_unknown_command_is_bad_input():
    assert CliRunner().invoke(cli.main, ["stdy"]).exit_code == 2


def test_help_does_not_wait_for_jax():
    code = "import sys; from jaxcausal.cli import main; main(['-h'], standalone_mode=False); print(sorted(sys.modules))"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Usage:" in shown
    assert "'jax'" not in shown
