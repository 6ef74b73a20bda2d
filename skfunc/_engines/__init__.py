"""Fitted models and their replicates, from per-subject sums or from refits."""
