"""Penalized fits from per-subject sums, with neither scikit-learn nor pandas."""
