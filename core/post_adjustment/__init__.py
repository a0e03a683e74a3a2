"""Make seasonally adjusted series add up again (Stuckey, Zhang and McLaren 2004).

Arrays have a row for each series and a column for each period. `system` states the constraints,
`weightings` says who absorbs a gap, `least_change` solves, and `quality` judges the result.
"""
