"""Settings for imputing standard errors."""

from trueup.settings.section import SeriesSection


class StandardErrorSettings(SeriesSection):
    """The `standard_errors` section."""
