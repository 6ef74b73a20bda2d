"""The engine that keeps the design, and works from per-subject sums."""
