"""`trueup import-specs`."""

from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.printing import emit, note
from trueup.errors import InputError


def import_specs(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="X-13 spec files, or folders of them.")
    ],
) -> None:
    """Print X-13 spec files as settings for trueup.toml, and list what cannot be carried over."""
    from trueup.inputs.formats.encoding import decode
    from trueup.x13_specs import Translation, as_toml, translate

    found: dict[str, Translation] = {}
    for given in files:
        paths = sorted(given.glob("*.[sS][pP][cC]")) if given.is_dir() else [given]
        if not (paths and paths[0].is_file()):
            raise InputError(f"There is no spec file at {given}. Name one, or their folder.")
        for path in paths:
            own = translate(decode(path.read_bytes(), path.name, settable=False), path.name)
            if found.setdefault(own.series, own) is not own:
                raise InputError(f"{path}: another file is also for {own.series}. Leave one out.")
            for text in own.left_out:
                note(f"{path.name}: not carried over: {text}")
    emit(as_toml(list(found.values())).encode())
