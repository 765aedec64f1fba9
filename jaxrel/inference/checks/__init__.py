"""Whether a life model fits its data."""

SIGNIFICANCE = 0.05
