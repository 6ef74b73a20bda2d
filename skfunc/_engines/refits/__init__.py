"""The engine that builds each data set, and fits a clone of the estimator to it."""
