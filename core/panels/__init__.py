"""Models of a series' rotation groups, and of small areas tied to their aggregate."""
