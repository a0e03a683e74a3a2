"""One account of errors: replicates, which go through the same linear steps as the figures.

A replicate is one simulated error of every figure. The standard error of anything that is worked
out from the figures is its spread over the replicates.
"""
