from trueup.assets.groups import GROUPS
from trueup.stages.release import GRAPH


def test_no_arrow_leads_back_to_an_earlier_group():
    order = list(dict.fromkeys(GROUPS.values()))
    assert order == ["inputs", "modelling", "benchmarking", "adjustment", "publication"]
    for stage in GRAPH.stages:
        for need in GRAPH.needs(stage):
            assert order.index(GROUPS[need]) <= order.index(GROUPS[stage.name])
