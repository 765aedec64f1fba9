"""What a method other than Newton's gives."""

from typing import NamedTuple

from jaxrel.numerics.arrays import Array, Position


class Approach(NamedTuple):
    """A point near the maximum, the steps taken, and whether the score vanished there."""

    position: Position
    steps: Array
    arrived: Array
