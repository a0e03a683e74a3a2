"""Each setting's one definition, whether it comes from a file, a flag, Dagster or a keyword."""

from trueup.settings.project import Settings

__all__ = ["Settings"]
