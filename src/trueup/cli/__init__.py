"""The `trueup` command. Each command imports what it needs when it runs, so that help is quick."""

import atexit
import gc
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from trueup.cli import (
    approve,
    charts,
    clean,
    compare,
    demo,
    diff,
    explain,
    export,
    import_specs,
    init,
    quality,
    read,
    run,
    sql,
    study,
    trial,
    ui,
    verify,
    withdraw,
    workbook,
)
from trueup.cli.printing import BAD_INPUT, FAILED, complain, use_utf8
from trueup.cli.targets import tidy_if_stopped
from trueup.errors import InputError

app = typer.Typer(
    help="Turn a repeated survey's estimates into a release that meets its benchmarks, adds up "
    "and carries standard errors.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for command in (
    *(demo.demo, init.init, read.read, clean.occupying(run.run), approve.approve),
    *(withdraw.withdraw, explain.explain, verify.verify),
    *(tidy_if_stopped()(it) for it in (export.export, workbook.workbook, diff.diff, sql.sql)),
    *(tidy_if_stopped()(writer) for writer in (quality.quality, charts.charts)),
    *(study.study, compare.compare, import_specs.import_specs, clean.occupying(ui.ui), clean.clean),
):
    app.command()(command)
app.command("try")(trial.trial)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"trueup {version('trueup')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Hold the options that come before a command."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and turn what a user can mend into one message and an exit status."""
    use_utf8()
    if arguments is None:
        # The process is ours. Collections would keep rescanning Dagster's million lasting objects.
        gc.set_threshold(3_000_000, 20, 100)
        atexit.register(gc.freeze)
    try:
        # Left to find the arguments itself, Typer would expand `*`, `~` and `%` in them on Windows.
        app(sys.argv[1:] if arguments is None else arguments, prog_name="trueup")
    except InputError as error:
        complain(str(error))
        sys.exit(BAD_INPUT)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(BAD_INPUT if isinstance(error, FileExistsError | NotADirectoryError) else FAILED)
