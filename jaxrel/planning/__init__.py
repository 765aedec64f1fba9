"""Tests that are yet to be run."""
