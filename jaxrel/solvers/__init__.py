"""Maximisers of plain functions."""
