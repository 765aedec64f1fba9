"""What a plan may cost."""

from dataclasses import dataclass

import numpy as np

from jaxrel import require
from jaxrel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Cost:
    """Prices, and the most to spend. `per_time` is for each chamber; a measurement is one unit looked at once."""

    per_time: float = 0.0
    per_measurement: float = 0.0
    per_unit: float = 0.0
    budget: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if (value is not None or name != "budget") and require.finite(f"`{name}`", value) < 0:
                raise InputError(f"`{name}` cannot be negative, but is {value:g}.")
        if self.budget is not None and not self.prices.any():
            raise InputError("a `budget` needs a price: `per_time`, `per_measurement` or `per_unit`.")

    @property
    def prices(self) -> np.ndarray:
        return np.array([self.per_time, self.per_measurement, self.per_unit], float)
