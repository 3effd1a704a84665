"""The `jaxcausal` command. Each public module NAME of this package defines the click command NAME.

`--help` imports all of them, so they import JAX and pandas only inside their commands. A command
raises `DataError` or `SpecError` for bad input, and exits with `NOT_OK` where a fit should not be used.
"""

import atexit
import gc
import importlib
import pkgutil
import re
import warnings
from typing import Any

import click

from jaxcausal import DataError, SpecError, __version__

NOT_OK, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _for_the_shell(message: str) -> str:
    """The reader's advice, with its arguments written as options."""
    if " to read_table" not in message:
        return message
    options = re.sub(r"\b(encoding|separator|decimal|header|sheet)= ?", r"--\1 ", message)
    return options.replace("to read_table", "on the command line")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {_for_the_shell(str(message))}", err=True)


class Commands(click.Group):
    """Finds the commands, and turns what they raise into one line and an exit code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when a reader such as `head` has had enough
        except (DataError, SpecError, OSError) as error:
            click.echo(f"Error: {_describe(error)}", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    return _for_the_shell(str(error))


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="jaxcausal")
def main() -> None:
    """Treatment effects under selection.

    Results go to standard output; progress and warnings go to standard error. The exit code is 0 on
    success, 1 if a fit's numbers should not be used, and 2 on bad input. After a 1 the numbers are still printed
    and saved.
    """


def run() -> None:
    """Run the command as a process of its own."""
    # Imports make millions of lasting objects. Walking them, then and at exit, is a fifth of a short command's time.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    main(prog_name="jaxcausal")
