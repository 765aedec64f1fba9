"""A model's stresses together: their terms, with their names or without."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from jaxrel import caps
from jaxrel.errors import InputError
from jaxrel.models.stress.relations import RELATIONS, Linear, Relation
from jaxrel.numerics.arrays import Numbers

Levels = Mapping[str, Numbers]
_OFFSET = "offset"


class Terms(NamedTuple):
    """What each coefficient multiplies, in the order of `term_names`, and the part that has no coefficient."""

    columns: tuple[Any, ...]
    offset: Any = None
    #: What the coefficients of log sigma multiply.
    scales: tuple[Any, ...] = ()


def checked_stresses(stress: Mapping[str, Relation] | None) -> dict[str, Relation]:
    if stress is None:
        return {}
    if not isinstance(stress, Mapping) or not all(
        isinstance(name, str) and isinstance(relation, Relation) for name, relation in stress.items()
    ):
        raise InputError('`stress` must map column names to relations: {"temp_C": jaxrel.Arrhenius(unit="C", use=25)}.')
    if len(stress) > caps.STRESSES:
        raise InputError(f"there are {len(stress)} stresses; the limit is {caps.STRESSES}.")
    names = ["intercept", "slope", "sigma", *term_names(stress)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"a stress cannot be called {name!r}, which names another parameter. Rename the column.")
    return dict(stress)


def term_names(stress: Mapping[str, Relation]) -> list[str]:
    return [name + suffix for name, relation in stress.items() for suffix in relation.suffixes]


def stress_terms(stress: Mapping[str, Relation], levels: Levels) -> Terms:
    terms = tuple(term for name, relation in stress.items() for term in relation.terms(levels[name]))
    offsets = [part for name, relation in stress.items() if (part := relation.offset(levels[name])) is not None]
    return Terms(terms, sum(offsets[1:], offsets[0]) if offsets else None)


def use_levels(stress: Mapping[str, Relation]) -> dict[str, Any]:
    return {name: relation.use_code for name, relation in stress.items()}


def level_names(stress: Mapping[str, Relation], levels: Levels) -> dict[str, Any]:
    """Coded levels as a user gives them."""
    return {name: stress[name].named(level) for name, level in levels.items()}


def has_use(stress: Mapping[str, Relation]) -> bool:
    """Whether the conditions in service are known, as they are for a model with no stress."""
    return None not in use_levels(stress).values()


def saved_stresses(saved: Mapping[str, Mapping[str, Any]]) -> dict[str, Relation]:
    """From each relation's `saved_form`."""
    return {
        name: RELATIONS[keys["relation"]](**{key: value for key, value in keys.items() if key != "relation"})
        for name, keys in saved.items()
    }


class _Offset(Relation):
    suffixes = ()

    def terms(self, level: Numbers) -> tuple[Numbers, ...]:
        return ()

    def offset(self, level: Numbers) -> Numbers:
        return level


@cache
def nameless_stresses(terms: int) -> dict[str, Relation]:
    """Stresses that are the terms themselves. Any relations with so many terms then share their programs."""
    return {f"x{index}": Linear(use=0) for index in range(terms)} | ({_OFFSET: _Offset(use=0)} if terms else {})


def nameless_levels(terms: Terms) -> dict[str, Any]:
    """The levels of `nameless_stresses` that give these terms."""
    levels = {f"x{index}": column for index, column in enumerate(terms.columns)}
    levels |= {f"s{index}": column for index, column in enumerate(terms.scales)}
    return levels and levels | {_OFFSET: 0 * terms.columns[0] if terms.offset is None else terms.offset}
