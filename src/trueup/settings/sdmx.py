"""Settings that fit an SDMX export to a recipient's data structure."""

from typing import Literal

from pydantic import Field

from trueup.settings.section import Section


class SdmxSettings(Section):
    """The `sdmx` section."""

    structure: str | None = Field(
        None,
        description="An SDMX-ML file of the data structure definition and its code lists, "
        "relative to the project's folder.",
    )
    sender: str = Field(
        "unknown", pattern=r"^[A-Za-z0-9_@$-]+$", description="Your office's code, for SDMX-ML."
    )
    only: tuple[str, ...] = Field((), description="The series to send; by default, all.")
    adjustments: tuple[Literal["N", "W", "S", "Y", "T"], ...] = Field(
        (), description="The adjustments to send; by default, all that a table has."
    )
    rename: dict[str, str] = Field(
        default_factory=dict, description="The structure's name for each of trueup's components."
    )
    fixed: dict[str, str] = Field(
        default_factory=dict, description="The code of a component, for every observation."
    )
    figures: dict[str, dict[str, str]] = Field(
        default_factory=dict,
        description="The codes of components for one kind of figure, such as `LEVEL` or `INDEX`.",
    )
    codes: dict[str, dict[str, str]] = Field(
        default_factory=dict, description="By component, the structure's code for each of yours."
    )
