"""Grids of cells, long or wide, to named columns."""
