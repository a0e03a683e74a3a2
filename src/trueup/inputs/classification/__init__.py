"""Aggregates derived from series' labels or codes."""
