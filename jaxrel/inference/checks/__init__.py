"""Whether a life model fits its data."""
