"""The hash of the source that a result depends on."""

import re
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path

from trueup.store.fingerprints import fingerprint

READERS, STAGES = "trueup.project", "trueup.stages.release"
"""The modules that import every reader of inputs, and every stage."""
_IMPORT = re.compile(r"^\s*from (trueup[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def source_modules(module: str) -> set[str]:
    """Name a module and all those of trueup that it imports, directly or not."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _imports(name)
    return found


@cache
def source_hash(*modules: str) -> str:
    """Hash some modules, with all that they import. Code can be edited without a new version."""
    names = {name for module in modules for name in source_modules(module)}
    return fingerprint({name: _text(name) for name in sorted(names)})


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
