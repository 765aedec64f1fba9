"""Tests that show a reliability, by few enough failures."""
