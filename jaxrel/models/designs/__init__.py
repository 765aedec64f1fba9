"""How to draw new data from a model."""
