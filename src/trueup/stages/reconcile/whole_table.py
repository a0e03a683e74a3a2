"""All that is to be reconciled: the benchmarked series, and those that are made from them."""

from dataclasses import dataclass

from trueup.core.posterior import Posterior
from trueup.stages.benchmark import (
    as_benchmarked,
    stored_posteriors,
    stored_series,
)
from trueup.stages.data.requests import Requests, with_summed_totals
from trueup.stages.data.view import ReleaseData
from trueup.stages.reconcile.backcasts import Backcast, backcast
from trueup.stages.reconcile.disaggregation import Disaggregated, disaggregate


@dataclass(frozen=True)
class WholeTable:
    """The disaggregated `parts`, the series that were made `longer`, and every series' prior.

    The `requested` series have benchmarks and no estimates, and the `summed` ones are totals among
    them. `evidence` names the totals that enter unsmoothed, and `split` those that gave others
    their periods. A classical method needs priors only in order to disaggregate.
    """

    parts: Disaggregated
    longer: Backcast
    priors: dict[str, Posterior]
    requested: set[str]
    summed: list[str]
    evidence: set[str]
    split: list[str]

    @classmethod
    def of(cls, given: ReleaseData) -> "WholeTable":
        """Make it from the stored tables."""
        data, summed = with_summed_totals(given)
        requests, section = Requests(data), data.settings.reconcile
        data.settings.disaggregate.require_known_series(requests.requested, "disaggregate")
        alone = requests.alone(data["covariates"]["series"].unique().tolist())
        data, splits = as_benchmarked(data, data["implied_benchmarks"]), requests.splits(alone)
        names = set(data["unsmoothed_totals"]["series"].unique())
        stored = stored_series(data, names) if section.method == "model" or splits else {}
        priors = stored_posteriors(stored, data.workers)
        parts = (
            disaggregate(data, splits, alone, priors) if splits or alone else Disaggregated(data)
        )
        longer = backcast(parts.data, priors)
        return cls(
            parts,
            longer,
            {**priors, **longer.priors, **parts.priors},
            requests.requested,
            list(summed),
            names if section.method == "model" else set(),
            [*requests.holders(parts.priors), *longer.split],
        )

    @property
    def data(self) -> ReleaseData:
        """The earlier stages' tables, with rows for all those series and periods."""
        return self.longer.data
