"""The resampling schemes, and the two paths to their replicates: from sums, and from refits."""

from skfunc._resampling import residual, subject, wild  # noqa: F401  (they enter SCHEMES)
