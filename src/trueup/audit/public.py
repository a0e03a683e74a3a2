"""What may be shown of a whole revision."""

import pandas as pd

from trueup.audit.dictionary import RECORD
from trueup.confidentiality import Disclosure, worded
from trueup.messages import WITHHELD
from trueup.stages.data.tables import Tables, TableSpec
from trueup.stages.release import GRAPH

PUBLIC = {name for name, spec in GRAPH.tables.items() if spec.public}
"""The tables that are made for publication. Blocking checks keep blank cells out of them."""
_HASHES = ("identity", "record_sha256")
_MARKING = {"confidential", "contributors", "largest", "second"}


def public_view(tables: Tables) -> dict[str, pd.DataFrame]:
    """Return every table, without what may not be shown."""
    disclosure = Disclosure.of(tables)
    return {name: shown(name, tables, disclosure) for name in tables}


def whole_view(tables: Tables) -> dict[str, pd.DataFrame]:
    """Return every table, with all that its messages quote."""
    return {name: worded(table) for name, table in tables.items()}


def shown(name: str, tables: Tables, disclosure: Disclosure) -> pd.DataFrame:
    """Return what may be shown of one table."""
    table = tables[name]
    has_secrets = disclosure.has_secrets or (
        "covariates" in tables and tables["covariates"]["confidential"].any()
    )
    if name == "input_files":
        # A file can also hold marked figures for periods that this release does not reach.
        marking = _MARKING & {*tables["estimates"], *tables["benchmarks"]}
        secretive = marking or has_secrets
        return table.assign(content=None, sha256=WITHHELD) if secretive else table
    # With one figure unknown, a reader can try every value of it against a hash.
    if name == "contents" and has_secrets:
        return table.assign(fingerprint=WITHHELD)
    if name == "manifest" and has_secrets:
        return table.assign(value=table["value"].mask(table["key"].isin(_HASHES), WITHHELD))
    return _spec(name).shown(table, disclosure)


def _spec(name: str) -> TableSpec:
    """The record's own tables hold no figure."""
    return GRAPH.tables.get(name) or TableSpec(
        name, "", "", cells="published" if name in RECORD else "unknown"
    )
