"""Structural models of one survey series: what they are, and how they are chosen and judged."""
