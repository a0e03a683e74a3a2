"""The simulation noise in standard errors, over every series and period of a two-way table. The
default number of replicates is compared with 16,384, whose own noise is included. The smaller
number is the default for the largest tables. Figures are root mean squares, in percent.
"""

import sys

import numpy as np
from measuring import Figure, verdict
from systems import classification, simulate

import trueup

COLUMNS = {
    "levels": ("published", "se"),
    "changes": ("movements", "change_se"),
    "adjusted levels": ("published", "seasonally_adjusted_se"),
    "adjusted changes": ("movements", "seasonally_adjusted_change_se"),
}


def main():
    aggregates = classification(8, 8)
    inputs = *simulate(aggregates, 96), aggregates
    exact, figures = trueup.release(*inputs, uncertainty={"replicates": 16384}).tables, []
    for count, most in ((1024, 2.5), (256, 5)):
        tables = trueup.release(*inputs, uncertainty={"replicates": count}).tables
        for name, (table, column) in COLUMNS.items():
            misses = tables[table][column] / exact[table][column] - 1
            noise = 100 * np.sqrt((misses**2).mean())
            figures.append(Figure(f"{count:,} replicates: {name}", noise, most=most))
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())
