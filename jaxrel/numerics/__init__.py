"""Arithmetic that knows nothing of reliability, and the one place that compiles."""
