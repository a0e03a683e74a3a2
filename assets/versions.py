"""An asset's code version, which changes with its source, its settings and the file it reads."""

from collections.abc import Mapping

import pandas as pd

from trueup.assets.lineage import sections_of
from trueup.audit.source_code import READERS, source_hash
from trueup.settings import Settings
from trueup.stages.graph import Stage
from trueup.stages.inputs import SECTIONS as INPUT_SECTIONS
from trueup.store.fingerprints import fingerprint

_LENGTH = 16


def stage_version(stage: Stage, settings: Settings) -> str:
    """Hash a stage's source and the sections that it reads."""
    used = sections_of(settings, stage.sections)
    return fingerprint([source_hash(stage.compute.__module__.rpartition(".")[0]), used])[:_LENGTH]


def input_version(kind: str, tables: Mapping[str, pd.DataFrame], settings: Settings) -> str:
    """Hash the source of the readers, their sections and the bytes of one input's file."""
    hashes = list(tables[f"{kind}_file"]["sha256"]) if tables else None
    used = sections_of(settings, INPUT_SECTIONS)
    return fingerprint([source_hash(READERS), used, hashes])[:_LENGTH]
