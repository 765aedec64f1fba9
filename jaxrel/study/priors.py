"""A study's [prior] table, as the `prior` argument of a fit, a plan or a simulation."""

from typing import Any

from jaxrel.errors import InputError, within
from jaxrel.study.file import Study, flattened


def build_prior(study: Study) -> dict[str, Any]:
    """Empty if the study has no [prior]. The fit that `from` names is read from beside the study."""
    with within(study.path.name):
        if isinstance(study.tables.prior.get("points"), dict):
            raise InputError("`points` must be a list, in square brackets, even if there is one.")
        prior = flattened(study.tables.prior)
        if "from" in prior:
            from jaxrel.inference.saved import load

            if not isinstance(prior["from"], str):
                raise InputError("`from` in [prior] must name the file of a saved fit, in quotes.")
            prior["from"] = load(study.beside(prior["from"]))
    return prior
