"""The engine that keeps the design, and resamples per-subject sums."""
