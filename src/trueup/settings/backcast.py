"""Settings for giving a new series a history."""

from typing import Annotated

from pydantic import Field

from trueup.settings.section import SeriesSection


class BackcastSettings(SeriesSection):
    """The `backcast` section."""

    source: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = Field(
        None, description="The series that a new one was split from, or those merged into it."
    )
    share: float | None = Field(
        None, gt=0, description="Its share of that; by default, its shares in the overlap."
    )

    @property
    def sources(self) -> tuple[str, ...]:
        """The series to be summed."""
        return (self.source,) if isinstance(self.source, str) else self.source or ()
