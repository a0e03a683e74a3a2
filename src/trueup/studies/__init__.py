"""A methodologist's comparisons on a project's own data. They publish nothing."""

STUDIES = {
    "aggregation": "trueup.studies.aggregation",
    "benchmarking": "trueup.studies.benchmarking",
    "periodic": "trueup.studies.periodic",
    "post-adjustment": "trueup.studies.post_adjustment",
    "seasonal": "trueup.studies.seasonal",
    "revisions": "trueup.studies.revisions",
}
"""Each study's module, which is imported only to run it."""
