"""Surprises among the covariates."""

from collections.abc import Iterator

from trueup.periods import parse_period
from trueup.stages.surprises.scene import Scene, Surprise

LIKELY = 0.5
"""A jump is listed if it is more likely than this."""


def covariate_jumps(scene: Scene) -> Iterator[Surprise]:
    """List the covariates' jumps of the latest year that the survey has not borne out.

    The survey cannot yet tell whose a jump is in a period that it has not reached.
    """
    shocks, panel = scene.data["covariate_shocks"], scene.panel
    believed = scene.data["covariate_links"].query("weight > 0")[["series", "covariate"]]
    own, latest = shocks.merge(believed), panel.periods[-1]
    own = own[~own["passed_on"] | (own["period"] > latest)]
    keys = ["series", "period", "covariate", "confidential"]
    jumps = own.assign(variance=own["deviation"] ** 2).groupby(keys)[["chance", "variance"]].sum()
    listed = jumps[jumps["chance"] > LIKELY].sort_values("variance").reset_index()
    for jump in listed.drop_duplicates(["series", "period"], keep="last").to_dict("records"):
        name, period = jump["series"], jump["period"]
        if parse_period(period).ordinal > panel.ordinals[-1] - panel.frequency:
            outcome = ", but the survey did not. The jump was discounted."
            if period > latest:
                outcome = ", which the survey has not reached. The forecasts may take part of it."
            message = (
                f"The covariate {jump['covariate']} of {name} jumped for {period}{outcome} Check "
                "the value, and whether the covariate's rules or coverage changed."
            )
            # The effect is published, so it must not tell the size of a confidential jump.
            row, size = panel.rows[name], min(jump["variance"] ** 0.5, 1.0)
            effect = 0.0 if jump["confidential"] else scene.effect(row, size * scene.sizes[row])
            yield Surprise(name, period, "covariate", effect, False, message)
