"""The release, where the lowest modules and the build can read it."""

__version__ = "0.3.0"
