"""The graph of a release."""

from trueup.stages import (
    adjust,
    benchmark,
    derive,
    joint,
    link,
    models,
    post_adjust,
    protect,
    publish,
    reconcile,
    shares,
    standard_errors,
    surprises,
)
from trueup.stages.graph import Graph
from trueup.stages.inputs import INPUTS

STAGES = (
    standard_errors.STAGE,
    link.STAGE,
    models.STAGE,
    joint.STAGE,
    benchmark.STAGE,
    reconcile.STAGE,
    protect.STAGE,
    adjust.STAGE,
    post_adjust.STAGE,
    surprises.STAGE,
    publish.STAGE,
    shares.STAGE,
    derive.STAGE,
)
GRAPH = Graph(INPUTS, STAGES)
run_stages = GRAPH.run
