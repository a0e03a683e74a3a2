"""Figures that are worked out from published ones, with errors by the delta method."""
