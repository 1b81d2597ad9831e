"""The package's version, which datasets and records carry."""

__version__ = "0.2.0"
