"""Rotating panels: what their groups and their design say of the survey error."""
