"""The solvers under linear constraints: dense, banded, sparse and by blocks."""
