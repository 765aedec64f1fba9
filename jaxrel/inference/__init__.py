"""Fits, and what they predict."""
