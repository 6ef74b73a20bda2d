"""Opening what formats 1 and 2 stored. They named private classes, by their places at the time."""

from skfunc._legacy.names import install

__all__ = ["install"]
