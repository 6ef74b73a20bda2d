"""Bands and tests, and the diagnostics that they share."""
