"""The groups in which the Dagster UI draws the assets."""

from itertools import accumulate

from trueup.stages.release import GRAPH

LAST_GROUP = "publication"
_BEGUN_BY = {
    "estimates": "inputs",
    "standard_errors": "modelling",
    "benchmarked": "benchmarking",
    "adjusted": "seasonal_adjustment",
    "surprises": LAST_GROUP,
}

GROUPS = dict(
    zip(
        GRAPH.nodes,
        accumulate(map(_BEGUN_BY.get, GRAPH.nodes), lambda before, begun: begun or before),
        strict=True,
    )
)
"""Each input's and stage's group. A group is a run of stages, so no arrow leads back to it."""
