"""Users' files and DataFrames to clean tables, or a located error.

A file becomes a `grid` of cells through `formats`, or through `encoding` and `delimited`. `layouts`
turns that, long or wide, into named columns, where a DataFrame joins it. `names`, `dates` and
`numbers` give the cells their types, and `figures` and `aggregates` check each table as a whole.
"""

from trueup.inputs.columns import Kind
from trueup.inputs.cross_checks import cross_check
from trueup.inputs.tables import clean, empty, load, load_with_remarks, read, read_with_remarks
from trueup.inputs.vintages import as_of, held_back, release_name

__all__ = [
    "Kind",
    "as_of",
    "clean",
    "cross_check",
    "empty",
    "held_back",
    "load",
    "load_with_remarks",
    "read",
    "read_with_remarks",
    "release_name",
]
