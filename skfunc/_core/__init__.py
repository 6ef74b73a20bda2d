"""The numerical core: arrays in, arrays out, with neither scikit-learn nor pandas."""
