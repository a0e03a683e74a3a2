"""The few kinds of expectation that the checks are written in.

Great Expectations lets a missing value pass a range, and infinity pass a minimum, so measurements
state what is missing outright and every range has two ends.
"""

import sys
from collections.abc import Sequence

import great_expectations.expectations as gxe

from trueup.assets.checks.check import Rule

LARGEST = sys.float_info.max
FALSE_ALARM_RATE = 0.01
"""The chance that a warning made of many tests fires on a sound release."""


def within(column: str, low: float, high: float, problem: str) -> Rule:
    """Expect the values that are present to lie in a range."""
    expectation = gxe.ExpectColumnValuesToBeBetween(column=column, min_value=low, max_value=high)
    return Rule(expectation, problem)


def never(column: str, problem: str) -> Rule:
    """Expect a column of truth values to be false throughout."""
    return Rule(gxe.ExpectColumnValuesToBeInSet(column=column, value_set=[False]), problem)


def equal(first: str, second: str, problem: str) -> Rule:
    """Expect two columns to agree, and to be missing together."""
    return Rule(gxe.ExpectColumnPairValuesToBeEqual(column_A=first, column_B=second), problem)


def unique(columns: Sequence[str], problem: str) -> Rule:
    """Expect no two rows to share these columns."""
    if len(columns) == 1:
        return Rule(gxe.ExpectColumnValuesToBeUnique(column=columns[0]), problem, True)
    return Rule(gxe.ExpectCompoundColumnsToBeUnique(column_list=list(columns)), problem, True)
