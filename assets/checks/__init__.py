"""What each stage's tables must satisfy, as Great Expectations suites.

A check measures something afresh from the tables, trusting nothing that a stage says of its own
work, and states its expectations of those measurements.
"""
