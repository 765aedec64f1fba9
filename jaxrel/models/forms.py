"""Values under the names that engineers quote, such as `shape` and `activation_energy`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel import require
from jaxrel.errors import InputError, unknown
from jaxrel.models.contract import Model
from jaxrel.models.general.wording import Form


def as_parameters(model: Model, what: str, given: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, Form]]:
    """By parameter: the checked values, and the form of each that was given under another name."""
    plain = {name: value for name, value in given.items() if model.expand(name, model.parameters)}
    values, forms = model.checked(what, plain), dict[str, Form]()
    if len(plain) == len(given):
        return values, forms
    quoted = model.quoted()
    # As with parameters, a cause's own value comes before one that is given for all causes.
    source = {own: name for name in sorted(plain, key=quoted.__contains__) for own in model.meant_by(what, name)}
    for name in (name for name in given if name not in plain):
        if not (meant := model.expand(name, quoted)):
            raise unknown(f"parameter in {what}:", name, reversed(quoted))
        for form in map(quoted.__getitem__, meant):
            other = source.get(form.parameter)
            if other is not None and (other in quoted) == (name in quoted):
                raise InputError(f"{other!r} and {name!r} in {what} are the same thing. Give one of them.")
            if other is None or name in quoted:
                values |= model.checked(what, {form.parameter: _parameter(form, f"{name!r} in {what}", given[name])})
                source[form.parameter], forms[form.parameter] = name, form
    return values, forms


def _parameter(form: Form, what: str, given: Any) -> float:
    value = require.finite(what, given) / form.scale
    if (form.exponential or form.power != 1) and value <= 0:
        raise InputError(f"{what} must be above 0, not {given:g}.")
    return float(np.log(value) if form.exponential else value ** (1 / form.power))


def quoted_value(form: Form, parameter: float) -> float:
    return float(form.scale * (np.exp(parameter) if form.exponential else parameter**form.power))
