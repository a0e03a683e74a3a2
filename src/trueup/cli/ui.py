"""`trueup ui`."""

import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder
from trueup.cli.printing import FAILED, say
from trueup.errors import InputError


def ui(
    folder: Folder = Path(),
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="Show everything, and launch or change nothing.")
    ] = False,
) -> None:
    """Serve the Dagster UI, with the project's runs and checks, to this machine only."""
    from trueup.project import Project

    Project.open(folder)

    from trueup.pipelines.server import HOST, serve

    with socket.socket() as trial:
        # As the server does, take a port whose last connections are still closing.
        trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name != "nt")
        try:
            trial.bind((HOST, port))
        except OSError as error:
            raise InputError(f"Port {port}: {error.strerror}. Choose another --port.") from None
    say(f"Starting at http://{HOST}:{port}, which takes a few seconds. Ctrl+C stops it.")
    if serve(folder, port, read_only):
        raise typer.Exit(FAILED)
