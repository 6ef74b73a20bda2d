"""The default band and test, as functions of arrays. docs/method.md gives their formulas."""
