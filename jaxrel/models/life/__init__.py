"""Times to failure."""
