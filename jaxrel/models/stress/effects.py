"""All terms of a life model: those of each stress, their products, and those by which sigma varies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import mul
from typing import Any

from jaxrel.errors import InputError, one_of
from jaxrel.models.stress.relations import Factor, Relation
from jaxrel.models.stress.terms import Levels, Terms, stress_terms

SCALE = "sigma:"


@dataclass(frozen=True)
class Effects:
    stress: Mapping[str, Relation]
    interactions: tuple[tuple[str, ...], ...] = ()
    sigma_depends_on: tuple[str, ...] = ()

    @property
    def location_terms(self) -> dict[str, str]:
        """Each term's name, and that of the stress or the interaction that it is from."""
        own = {name: [name + suffix for suffix in relation.suffixes] for name, relation in self.stress.items()}
        own |= {
            "*".join(group): list(map("*".join, product(*map(own.__getitem__, group)))) for group in self.interactions
        }
        return {term: source for source, terms in own.items() for term in terms}

    @property
    def scale_terms(self) -> dict[str, str]:
        """The same for log sigma. A stress that is not among `stress` is its own term, as in a model without names."""
        suffixes = {
            name: self._moving(name, self.stress[name].suffixes) if name in self.stress else ("",)
            for name in self.sigma_depends_on
        }
        return {SCALE + name + suffix: SCALE + name for name, own in suffixes.items() for suffix in own}

    def terms(self, levels: Levels) -> Terms:
        main = stress_terms(self.stress, levels)
        if not (self.interactions or self.sigma_depends_on):
            return main
        each = {name: relation.terms(levels[name]) for name, relation in self.stress.items()}
        crossed = [
            reduce(mul, parts) for group in self.interactions for parts in product(*map(each.__getitem__, group))
        ]
        scales: list[Any] = []
        for name in self.sigma_depends_on:
            if name in each:
                at_use = self.stress[name].terms(self.stress[name].use_code or 0.0)
                scales += self._moving(name, [term - base for term, base in zip(each[name], at_use, strict=True)])
            else:
                scales.append(levels[name])
        return Terms((*main.columns, *crossed), main.offset, tuple(scales))

    def _moving(self, name: str, terms: Sequence[Any]) -> Sequence[Any]:
        """Sigma moves with a stress's first term, or with all of a factor's levels."""
        return terms if isinstance(self.stress[name], Factor) else terms[:1]


def checked_interactions(stress: Mapping[str, Relation], given: Any) -> tuple[tuple[str, ...], ...]:
    if not isinstance(given, list | tuple) or not all(isinstance(group, list | tuple) for group in given):
        raise InputError('`interactions` must list pairs of stresses, as in [["temp_C", "volts"]].')
    groups = tuple(tuple(one_of("stress in `interactions`:", name, stress) for name in group) for group in given)
    for group in groups:
        if not 1 < len(set(group)) == len(group):
            raise InputError(
                f"an interaction is of different stresses, not {list(group)}. For a square, use a quadratic relation."
            )
    if len(set(map(frozenset, groups))) < len(groups):
        raise InputError("`interactions` lists the same stresses twice.")
    return groups


def checked_scales(stress: Mapping[str, Relation], given: Any) -> tuple[str, ...]:
    names = tuple(
        one_of("stress in `sigma_depends_on`:", name, stress) for name in listed_names("sigma_depends_on", given)
    )
    for name in names:
        if stress[name].schedule is not None:
            raise InputError(
                f"sigma cannot depend on {name!r}, which changes with time: a unit would have no one scale on which to "
                "carry its age from level to level."
            )
        if stress[name].use is None and not isinstance(stress[name], Factor):
            raise InputError(f"stress {name!r} needs `use`: with `sigma_depends_on`, sigma is that at the use level.")
    return names


def listed_names(key: str, given: Any) -> tuple[str, ...]:
    if not isinstance(given, str | list | tuple) or not all(isinstance(name, str) for name in given):
        raise InputError(f"`{key}` must be a list of names.")
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))
