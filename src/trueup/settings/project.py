"""The settings of a whole release."""

from typing import Any

from pydantic import Field

from trueup.settings.adjust import AdjustSettings
from trueup.settings.approval import ApprovalSettings, Waivers
from trueup.settings.benchmark import BenchmarkSettings
from trueup.settings.disaggregate import DisaggregateSettings
from trueup.settings.inputs import InputSettings
from trueup.settings.joint import JointSettings
from trueup.settings.model import ModelSettings
from trueup.settings.post_adjust import PostAdjustSettings
from trueup.settings.reconcile import ReconcileSettings
from trueup.settings.revision import RevisionSettings
from trueup.settings.schedule import ScheduleSettings
from trueup.settings.section import Section
from trueup.settings.shares import SharesSettings
from trueup.settings.standard_errors import StandardErrorSettings


class PublishSettings(Section):
    """What reaches the published table."""

    fill_blanks: bool = Field(
        False,
        description="Publish estimates of cells that are blank in the input. Leave this off if "
        "any are suppressed for confidentiality.",
    )
    round_to: float | None = Field(
        None,
        gt=0,
        description="Round the figures to multiples of this, so that parts still add to totals.",
    )


class RunSettings(Section):
    """How the work is done. Nothing here changes a figure."""

    threads: int | None = Field(
        None, ge=1, description="Threads for work on single series; by default, one for each core."
    )
    scheduler: str | None = Field(
        None,
        pattern=r"^(tcp|tls)://\S+:[0-9]+$",
        description="A Dask scheduler to do that work instead, such as tcp://127.0.0.1:8786.",
    )


class Settings(Section):
    """Every section, as in `trueup.toml`."""

    inputs: InputSettings = InputSettings()
    standard_errors: StandardErrorSettings = StandardErrorSettings()
    model: ModelSettings = ModelSettings()
    joint: JointSettings = JointSettings()
    shares: SharesSettings = SharesSettings()
    benchmark: BenchmarkSettings = BenchmarkSettings()
    reconcile: ReconcileSettings = ReconcileSettings()
    disaggregate: DisaggregateSettings = DisaggregateSettings()
    adjust: AdjustSettings = AdjustSettings()
    post_adjust: PostAdjustSettings = PostAdjustSettings()
    publish: PublishSettings = PublishSettings()
    revision: RevisionSettings = RevisionSettings()
    approval: ApprovalSettings = ApprovalSettings()
    waivers: Waivers = Field(default_factory=dict)
    run: RunSettings = RunSettings()
    schedule: ScheduleSettings = ScheduleSettings()

    def methods(self) -> dict[str, Any]:
        """Return the settings that can change a figure, where they are not at their defaults."""
        neutral = {"inputs", "run", "schedule", "approval", "waivers"}
        return self.model_dump(mode="json", exclude=neutral, exclude_defaults=True)
