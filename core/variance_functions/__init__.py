"""Generalised variance functions: standard errors predicted from the size of the estimates.

See Wolter (1985, chapter 5) and Trujillo (2007, 4.6.1). Everything here works on many series at
once, a row for each, but only `borrowing` lets one series inform another.
"""
