"""The factored design: what terms return, and how it becomes per-subject sums."""
