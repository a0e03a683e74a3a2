"""Shares of a whole, modelled through their log-ratios (Silva 1996)."""
