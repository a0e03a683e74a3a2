"""DuckDB files: the working state of runs, and the revisions that they publish."""
