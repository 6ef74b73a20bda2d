"""Curves on a grid, seen as a table with one row per point."""
