"""The bootstraps and their confidence bands."""
