"""A file for each kind of result, with its `summary`."""
