"""Surprises among the covariates."""

from collections.abc import Iterator

from trueup.messages import Text, quoted
from trueup.periods import parse_period
from trueup.stages.surprises.scene import Scene, Surprise

LIKELY = 0.5
"""A jump is listed if it is this likely to be the covariate's own."""


def covariate_jumps(scene: Scene) -> Iterator[Surprise]:
    """List the latest year's jumps in a weighty covariate that the survey did not bear out."""
    shocks, panel = scene.data["covariate_shocks"], scene.panel
    believed = scene.data["covariate_links"].query("weight > 0")[["series", "covariate"]]
    own = shocks[~shocks["passed_on"]].merge(believed)
    keys = ["series", "period", "covariate", "confidential"]
    jumps = own.assign(variance=own["deviation"] ** 2).groupby(keys)[["chance", "variance"]].sum()
    listed = jumps[jumps["chance"] > LIKELY].sort_values("variance").reset_index()
    for jump in listed.drop_duplicates(["series", "period"], keep="last").to_dict("records"):
        name, period = jump["series"], jump["period"]
        if parse_period(period).ordinal > panel.ordinals[-1] - panel.frequency:
            message: Text = f"The covariate {jump['covariate']} of {name} jumped"
            size = 0.0 if jump["confidential"] else jump["variance"] ** 0.5
            if size:
                message += quoted(f" by about {size:.0%}", name, period, otherwise="")
            message += (
                f" in {period}, but the survey did not. The jump was discounted. Check whether the "
                "covariate's rules or coverage changed."
            )
            row = panel.rows[name]
            effect = scene.effect(row, size * scene.sizes[row])
            yield Surprise(name, period, "covariate", effect, False, message)
