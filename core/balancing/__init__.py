"""Reconciliation without models: raking, proportional fitting and movement preservation."""
