"""Replicates of a user's estimator: from per-subject sums where possible, else by refitting."""
