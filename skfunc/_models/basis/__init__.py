"""Choosing the number of B-splines, and checking that it is enough."""
