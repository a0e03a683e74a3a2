"""Users' files and DataFrames to clean tables, or a located error.

`tables` leads the way. `formats` makes a file a `grid` of cells, and `layouts` turns that, long or
wide, into named columns, where a DataFrame joins it. `accounting` refuses a reading that loses a
figure. `cells` gives the columns their types, and `kinds` declares each input and checks its table
as a whole. `returns` and `classification` derive tables from others.
"""

from trueup.inputs.cross_checks import cross_check
from trueup.inputs.tables import clean, empty, load, load_with_remarks, read, read_with_remarks
from trueup.inputs.vintages import as_of, held_back, release_name

__all__ = [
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
