"""The test of a covariate's effect."""
