"""Settings for the standard errors of results."""

from pydantic import Field

from trueup.settings.section import Section


class UncertaintySettings(Section):
    """The `uncertainty` section."""

    replicates: int | None = Field(
        None,
        ge=16,
        le=16384,
        description="The number of replicates; by default 1,024 for up to 300 series, 512 for up "
        "to 600 and 256 for more. Four times as many halve a standard error's simulation noise.",
    )
