"""Plan accelerated reliability tests, fit their data and predict life in service."""

__version__ = "0.1.0"
