"""Bring one series into line with its less frequent, more accurate benchmarks."""
