"""A methodologist's comparisons on a project's own data. They publish nothing."""
