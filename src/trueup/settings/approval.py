"""Settings for what people decide about a release: its sign-off, and waivers of its checks."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from trueup.settings.section import Section

_RELEASE = re.compile(r"[0-9]{4}-(0[1-9]|1[0-2]|Q[1-4])")
_NEVER_WAIVED = ("secrets_protected", "blanks_stay_blank", "blanks_kept", "schema", "keys")


class ApprovalSettings(Section):
    """The `approval` section."""

    required: bool | Literal["surprises"] = Field(
        False,
        description="Hold each release as a draft until `trueup approve` publishes it, or only one "
        "that has a grave surprise.",
    )


def _validate(
    waivers: dict[str, dict[str, dict[str, str]]],
) -> dict[str, dict[str, dict[str, str]]]:
    for release, stages in waivers.items():
        if not _RELEASE.fullmatch(release):
            raise ValueError(
                f"{release} is not a release like 2019-03 or 2019-Q1. Write a waiver as "
                'waivers.RELEASE.STAGE.CHECK = "the reason".'
            )
        for stage, reasons in stages.items():
            for check, reason in reasons.items():
                if check in _NEVER_WAIVED:
                    raise ValueError(f"{check} cannot be waived. Mend what makes {stage} fail it.")
                if not any(character.isalpha() for character in reason):
                    raise ValueError(f"{release}.{stage}.{check} has no reason. Write one.")
    return waivers


Waivers = Annotated[dict[str, dict[str, dict[str, str]]], AfterValidator(_validate)]
"""The reason for each waiver, by release, stage and check."""
