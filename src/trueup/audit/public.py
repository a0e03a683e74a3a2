"""What may be shown of a whole revision."""

import pandas as pd

from trueup.confidentiality import Disclosure
from trueup.stages.data.tables import Tables
from trueup.stages.release import GRAPH

PUBLIC = {name for name, spec in GRAPH.tables.items() if spec.public}
"""The tables that are made for publication. Blocking checks keep blank cells out of them."""


def public_view(tables: Tables) -> dict[str, pd.DataFrame]:
    """Return the public tables as they are, and the others as `Disclosure` allows."""
    private = {name: table for name, table in tables.items() if name not in PUBLIC}
    return {**tables, **Disclosure.of(tables).tables(private)}
