"""Where work on single series runs: on threads, in processes, or on a cluster."""
