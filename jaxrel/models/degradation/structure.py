"""A degradation model's responses, its parameters, and how stress speeds up its clock."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Self

from jaxrel import caps
from jaxrel.errors import InputError, within
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import Params
from jaxrel.models.degradation.laws.destructive import Destructive
from jaxrel.models.degradation.laws.law import Law
from jaxrel.models.degradation.laws.processes import PROCESS_LAWS
from jaxrel.models.degradation.laws.random_paths import RandomPaths
from jaxrel.models.degradation.response import Own, Response
from jaxrel.models.stress.relations import Relation
from jaxrel.models.stress.terms import Levels, Terms, checked_stresses, stress_terms, term_names, use_levels
from jaxrel.numerics.arrays import Array, Numbers, array_library


class Structure(Model):
    responses: Mapping[str, Response]
    #: Whether random paths are integrated with many nodes.
    fine: bool = False

    def __init__(self, responses: Mapping[str, Response], stress: Mapping[str, Relation] | None = None) -> None:
        if not isinstance(responses, Mapping) or not all(isinstance(one, Response) for one in responses.values()):
            raise InputError("`responses` must map column names to jaxrel.Response(threshold=..., direction=...).")
        if not 0 < len(responses) <= caps.CAUSES:
            raise InputError(f"a degradation model needs 1 to {caps.CAUSES} responses, not {len(responses)}.")
        self.responses = dict(responses)
        self.causes = tuple(responses)
        self.stress = checked_stresses(stress)
        for name, relation in self.stress.items():
            if relation.use is None:
                raise InputError(f"stress {name!r} needs `use`: a slope is the rate of degradation at that level.")
            if relation.schedule is not None:
                raise InputError(
                    f"stress {name!r} has `steps` or a `ramp`, but a degradation test holds each unit at one level."
                )
        self._settle(self.follows_units())

    def _settle(self, followed: bool) -> None:
        """Where units are followed and nothing says how they differ, their pace does."""
        responses = dict(self.responses)
        for name, response in self.responses.items():
            if followed and not response.is_followed:
                with within(f"response {name!r}"):
                    responses[name] = response = replace(response, random=(response.pace,))
            for taken in {*response.path_parameters, *response.scatter_parameters} & set(term_names(self.stress)):
                raise InputError(
                    f"a stress cannot be called {taken!r}, which names another parameter. Rename the column."
                )
        self.responses = responses

    def followed(self) -> Self:
        """A private copy, for units that are measured again and again."""
        copy = self.snapshot()
        copy._settle(True)
        return copy

    def follows_units(self) -> bool:
        return any(response.is_followed for response in self.responses.values())

    @property
    def parameters(self) -> Mapping[str, str]:  # type: ignore[override]
        return {f"{name}.{key}": support for name in self.responses for key, support in self.supports(name).items()}

    def supports(self, name: str) -> dict[str, str]:
        """One response's parameters, without its prefix."""
        response = self.responses[name]
        return response.path_parameters | dict.fromkeys(term_names(self.stress), "real") | response.scatter_parameters

    def own(self, params: Params, name: str) -> Own:
        return {key: params[f"{name}.{key}"] for key in self.supports(name)}

    def law(self, name: str) -> Law:
        response = self.responses[name]
        if response.process is not None:
            return PROCESS_LAWS[response.process](response)
        return RandomPaths(response, self.fine) if response.random else Destructive(response)

    def parts(self, params: Params, terms: Terms) -> Iterator[tuple[str, Law, Own, Array]]:
        """Each response's name, law and parameters, and its speed at the stress that has these terms."""
        for name in self.responses:
            own = self.own(params, name)
            yield name, self.law(name), own, self.speed(own, terms)

    def terms_from_use(self, stress: Levels) -> Terms:
        terms, offset, _ = stress_terms(self.stress, stress)
        at_use, offset_at_use, _ = stress_terms(self.stress, use_levels(self.stress))
        differences = tuple(term - base for term, base in zip(terms, at_use, strict=True))
        return Terms(differences, None if offset is None else offset - offset_at_use)

    def speed(self, own: Own, terms: Terms) -> Array:
        """How many times as fast as in service the clock runs."""
        effect = 0.0 if terms.offset is None else terms.offset
        for name, term in zip(term_names(self.stress), terms.columns, strict=True):
            effect = effect + own[name] * term
        return array_library(effect).exp(-effect)

    def mean(self, params: Params, name: str, time: Numbers, stress: Levels) -> Array:
        """The transformed response's mean path, or that of the median parameters. Works on NumPy arrays too."""
        response, own = self.responses[name], self.own(params, name)
        return response.path_at(own, self.speed(own, self.terms_from_use(stress)), response.stamp(time))
