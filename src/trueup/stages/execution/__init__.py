"""Where work on single series runs: on threads, or on a cluster."""
