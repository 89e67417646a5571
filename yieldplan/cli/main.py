"""The `yieldplan` command."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from yieldplan import errors
from yieldplan.cli import learning, services, sizing, stack, study
from yieldplan.cli.flags import with_flag_groups

_BAD_INPUT = (
    errors.InvalidInputError,
    errors.NotFoundError,
    errors.AlreadyExistsError,
    errors.StateError,
)
_COMMANDS = {
    "Size orders": (sizing.plan, sizing.evaluate, sizing.value_run, sizing.allocate),
    "Judge the model": (learning.fit, learning.backtest, study.study),
    "Use the services": (
        stack.demo,
        stack.up,
        services.submit,
        services.append,
        services.jobs,
        services.models,
    ),
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(with_flag_groups(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"yieldplan {version('yieldplan')}")
        raise typer.Exit


@app.callback()
def _yieldplan(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """How much to start so that enough good product comes out, learned from a few past runs."""
    from yieldplan.parallel import use_one_blas_thread

    use_one_blas_thread()


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 2 for a request that cannot be answered as given, and 1 for other failures."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for a console that lacks a character
    try:
        app(arguments, prog_name="yieldplan")
    except errors.YieldplanError as error:
        from yieldplan.cli.terminal import say

        say(f"Error: {error.message}", "red", stderr=True)
        sys.exit(2 if isinstance(error, _BAD_INPUT) else 1)
