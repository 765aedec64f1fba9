"""The mark of a warning that must not be missed. It is here so that reports can use it without importing JAX."""


class Caveat(str):
    """A warning that puts the answer itself in doubt. It is shown beside the answer, and not after the tables."""
