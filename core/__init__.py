"""The mathematics of trueup: arrays in, arrays out."""
