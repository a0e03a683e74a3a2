"""Bytes to grids of cells: text, workbooks, databases and statistical files."""
