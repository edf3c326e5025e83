"""The ``linezono`` command. Commands import what they need when they run, so that it starts quickly."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from lzservice.cli import calibrate, check, connect, demo, design, replay, serve, transfer, worker
from lzservice.cli.arguments import PlotCommand
from lzservice.cli.unix import unix_only
from lzservice.errors import ServiceError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(unix_only(serve.serve))
app.command()(unix_only(worker.worker))
app.command()(unix_only(demo.demo))
app.command()(check.check)
app.command()(calibrate.calibrate)
app.command(cls=PlotCommand)(replay.replay)
app.command(cls=PlotCommand)(design.design)
app.command()(connect.connect)
app.command()(transfer.export)
app.command("import")(transfer.import_)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(version("linezono"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Guaranteed state estimation and active fault diagnosis with line zonotopes."""


def main() -> None:
    """Run the command line. A refusal is one line on standard error, and exit status 2."""
    # The matrices are small, and parallelism comes from requests and processes.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Searching the imported objects for garbage, as they load and at exit, took a third of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="linezono")
    except Exception as error:
        # Importing lzcore is slow, and its errors cannot have been raised unless it is loaded.
        lz_error = getattr(sys.modules.get("lzcore"), "LzError", ServiceError)
        if not isinstance(error, (ServiceError, lz_error)):
            raise
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
