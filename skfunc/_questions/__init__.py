"""What can be asked of a fitted model. Nothing here knows of resampling."""
