"""Make a table of series add up over any linear classification.

Arrays have a row for each series and a column for each period. `reduction` sorts the constraints
into formulas and real constraints, and `conditioning` meets the real ones.
"""
