"""The settings of a whole release."""

from typing import Any, Self

from pydantic import Field, model_validator

from trueup.settings.adjust import AdjustSettings
from trueup.settings.approval import ApprovalSettings, Waivers
from trueup.settings.backcast import BackcastSettings
from trueup.settings.benchmark import BenchmarkSettings
from trueup.settings.derive import (
    DeriveSettings,
    MarkSettings,
    NowcastSettings,
    PublicationSettings,
)
from trueup.settings.disaggregate import DisaggregateSettings
from trueup.settings.disclosure import DisclosureSettings
from trueup.settings.inputs import InputSettings
from trueup.settings.joint import JointSettings
from trueup.settings.model import ModelSettings
from trueup.settings.post_adjust import PostAdjustSettings
from trueup.settings.reconcile import ReconcileSettings
from trueup.settings.revision import RevisionSettings
from trueup.settings.schedule import ScheduleSettings
from trueup.settings.sdmx import SdmxSettings
from trueup.settings.section import Section
from trueup.settings.shares import SharesSettings
from trueup.settings.standard_errors import StandardErrorSettings
from trueup.settings.uncertainty import UncertaintySettings


class PublishSettings(Section):
    """What reaches the published table."""

    fill_blanks: bool = Field(
        False,
        description="Take every blank that is not marked confidential to be missing, and publish "
        "an estimate of it.",
    )
    round_to: float | None = Field(
        None,
        gt=0,
        description="Round the figures to multiples of this, so that parts still add to totals.",
    )


class RunSettings(Section):
    """How the work is done. Nothing here changes a figure."""

    threads: int | None = Field(
        None, ge=1, description="The most threads or processes; by default, one for each core."
    )
    scheduler: str | None = Field(
        None,
        pattern=r"^(tcp|tls)://\S+:[0-9]+$",
        description="A Dask scheduler to do the work on single series, such as tcp://127.0.0.1:8786.",
    )


class Calendars(Section):
    """The countries and regions whose holidays a release needs."""

    codes: tuple[str, ...]


class Settings(Section):
    """Every section, as in `trueup.toml`."""

    inputs: InputSettings = Field(
        InputSettings(), description="Where the input files are, and how to read them."
    )
    standard_errors: StandardErrorSettings = Field(
        StandardErrorSettings(), description="Imputing the standard errors that are missing."
    )
    model: ModelSettings = Field(
        ModelSettings(), description="Each series' structural model, and its survey error."
    )
    joint: JointSettings = Field(
        JointSettings(), description="Models of rotation groups and of small areas."
    )
    shares: SharesSettings = Field(
        SharesSettings(), description="Models of compositions, and the rates between their parts."
    )
    benchmark: BenchmarkSettings = Field(
        BenchmarkSettings(), description="Bringing each series into line with its benchmarks."
    )
    reconcile: ReconcileSettings = Field(
        ReconcileSettings(), description="Making the series add up."
    )
    disaggregate: DisaggregateSettings = Field(
        DisaggregateSettings(), description="Series that have benchmarks and no estimates."
    )
    backcast: BackcastSettings = Field(
        BackcastSettings(), description="Histories for new series, set series by series."
    )
    disclosure: DisclosureSettings = Field(
        DisclosureSettings(), description="What is secret, and how it is protected."
    )
    adjust: AdjustSettings = Field(AdjustSettings(), description="Seasonal adjustment.")
    post_adjust: PostAdjustSettings = Field(
        PostAdjustSettings(), description="Making the seasonally adjusted series add up."
    )
    uncertainty: UncertaintySettings = Field(
        UncertaintySettings(), description="The replicates behind the standard errors."
    )
    publish: PublishSettings = Field(
        PublishSettings(), description="What reaches the published table."
    )
    nowcast: NowcastSettings = Field(NowcastSettings(), description="Series that are late.")
    derive: DeriveSettings = Field(
        DeriveSettings(), description="Spans, ratios, indices, volumes and contributions."
    )
    marks: MarkSettings = Field(MarkSettings(), description="Marks beside published figures.")
    publication: PublicationSettings = Field(
        PublicationSettings(),
        description="The report, the workbook and the SDMX export. It changes no figure.",
    )
    sdmx: SdmxSettings = Field(
        SdmxSettings(), description="The recipient's data structure. It changes no figure."
    )
    revision: RevisionSettings = Field(
        RevisionSettings(), description="What one release keeps from the one before."
    )
    approval: ApprovalSettings = Field(
        ApprovalSettings(), description="Sign-off before publication."
    )
    waivers: Waivers = Field(
        default_factory=dict,
        description="Why a failed blocking check may pass, by release, stage and check.",
    )
    run: RunSettings = Field(
        RunSettings(), description="How the work is done. It changes no figure."
    )
    schedule: ScheduleSettings = Field(
        ScheduleSettings(), description="When releases are made unattended."
    )

    @model_validator(mode="after")
    def _validate_adjustment_models(self) -> Self:
        for name in self._named_series():
            self.adjust.model_for(name, self.model)
        return self

    def _named_series(self) -> list[str | None]:
        named = (self.model.series, self.adjust.series, self.adjust.model.get("series", {}))
        return [None, *sorted(set().union(*named))]

    @property
    def calendars(self) -> Calendars:
        """Those that any model names."""
        names = self._named_series()
        models = [self.model.for_series(it or "") for it in names]
        models += [self.adjust.model_for(it, self.model) for it in names]
        return Calendars(codes=tuple(sorted({it.holidays for it in models if it.holidays})))

    def section(self, name: str) -> Section:
        """Return a section, or the part of it that bears on spans, roles or breaks."""
        if name.endswith(".breaks"):
            whole: Section = getattr(self, name.removesuffix(".breaks"))
            declared = [it.survey_breaks for it in self.model.every()]
            linking = any(declared) or any(it.breaks for it in self.benchmark.every())
            return whole if linking else type(whole)()
        title, _, part = name.partition(".")
        section: Section = getattr(self, title)
        return getattr(section, part)() if part else section

    def methods(self) -> dict[str, Any]:
        """Return the settings that can change a figure, where they are not at their defaults."""
        neutral = {"inputs", "run", "schedule", "approval", "waivers", "publication", "sdmx"}
        return self.model_dump(mode="json", exclude=neutral, exclude_defaults=True)
