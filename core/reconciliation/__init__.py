"""Make a table of series add up over any linear classification.

Arrays have a row for each series and a column for each period. `totals` sorts the constraints
into formulas and real constraints, and `branch` meets the real ones.
"""
