"""An asset's code version, which changes with its source, its settings and the file it reads."""

import re
from collections.abc import Mapping
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from trueup.assets.lineage import sections_of
from trueup.project import Project
from trueup.settings import Settings
from trueup.stages.graph import Stage
from trueup.stages.inputs import SECTIONS as INPUT_SECTIONS
from trueup.store.fingerprints import fingerprint

_IMPORT = re.compile(r"^\s*from (trueup[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_LENGTH = 16
READERS = "trueup.delivery"
"""The module that imports every reader of inputs."""


def stage_version(stage: Stage, settings: Settings) -> str:
    """Hash a stage's source and the sections that it reads."""
    used = sections_of(settings, stage.sections)
    return fingerprint([_source(stage.compute.__module__.rpartition(".")[0]), used])[:_LENGTH]


def input_version(kind: str, tables: Mapping[str, pd.DataFrame], settings: Settings) -> str:
    """Hash the source of the readers, their sections and the bytes of one input's file."""
    hashes = list(tables[f"{kind}_file"]["sha256"]) if tables else None
    used = sections_of(settings, INPUT_SECTIONS)
    return fingerprint([_source(READERS), _text(Project.__module__), used, hashes])[:_LENGTH]


def source_modules(module: str) -> set[str]:
    """Name a module and all those of trueup that it imports, directly or not."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _imports(name)
    return found


@cache
def _source(module: str) -> str:
    return fingerprint({name: _text(name) for name in source_modules(module)})


@cache
def _imports(module: str) -> list[str]:
    found = []
    for source, names in _IMPORT.findall(_text(module)):
        spec = _spec(source)
        package = bool(spec and spec.submodule_search_locations)
        for name in re.findall(r"\w+", re.sub(r"#.*| as \w+", "", names)):
            found.append(f"{source}.{name}" if package and _spec(f"{source}.{name}") else source)
    return found


@cache
def _text(module: str) -> str:
    spec = _spec(module)
    return Path(spec.origin).read_text(encoding="utf-8") if spec and spec.origin else ""


@cache
def _spec(module: str) -> ModuleSpec | None:
    try:
        return find_spec(module)
    except (ImportError, ValueError):
        return None
