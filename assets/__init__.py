"""A thin Dagster asset for each stage, beside the checks that it must pass."""
