"""Periodic autoregressions, and the reduced form of periodic structural models."""
