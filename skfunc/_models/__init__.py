"""Regressors: the last step of a pipeline."""
