"""The bootstraps and the test, and how replicates become limits and p-values."""
