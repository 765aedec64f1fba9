"""Searches for the best plan. Each returns a vector of the plan's numbers, or None if it found no usable plan."""
