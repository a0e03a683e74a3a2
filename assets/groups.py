"""The groups in which the Dagster UI draws the assets."""

from trueup.stages.release import GRAPH

LAST_GROUP = "publication"
_BEGUN_BY = {
    "estimates": "inputs",
    "standard_errors": "modelling",
    "benchmarked": "benchmarking",
    "adjusted": "adjustment",
    "surprises": LAST_GROUP,
}


def _groups() -> dict[str, str]:
    groups, current = {}, ""
    for name in GRAPH.nodes:
        groups[name] = current = _BEGUN_BY.get(name, current)
    return groups


GROUPS = _groups()
"""Each input's and stage's group. A group is a run of stages, so no arrow leads back to it."""
