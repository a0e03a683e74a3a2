"""The Dagster definitions: the release job, its partitions and its resources."""
