"""The views of a release's tables that several stages share."""
