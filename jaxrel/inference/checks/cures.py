"""The failed tests of a life fit as one warning, with the edits of the study that may cure it."""

from typing import TYPE_CHECKING

import numpy as np

from jaxrel.data.rows import LifeRows
from jaxrel.inference import physics
from jaxrel.inference.checks.assessment import Assessment
from jaxrel.inference.plausibility import other_relations
from jaxrel.models.binding import parts_of
from jaxrel.models.stress.relations import Linear, LogQuadratic, Power, Quadratic, Relation
from jaxrel.text import Caveat, Cure, joined

if TYPE_CHECKING:
    from jaxrel.inference.result import Fit

ADJUSTED = Cure("Use adjusted limits", {("report", "interval"): "adjusted"})
_USUAL = ("weibull", "lognormal", "loglogistic")
_CURVED: dict[type[Relation], type[Relation]] = {Linear: Quadratic, Power: LogQuadratic}


def assessment_warnings(fit: "Fit", found: Assessment) -> list[str]:
    """One fault trips several tests. The surest speaks for all, but not that of the counts, which any trips."""
    ps = {name: test.get("small_sample_p", test["p"]) for name, test in found.tests.items() if not test["passed"]}
    if not ps:
        return found.warnings
    failed = sorted(ps, key=lambda name: (name == "counts", ps[name]))
    verdicts = [found.tests[name]["verdict"] for name in failed]
    own = [next(one for one in found.warnings if one.lower().startswith(verdict)) for verdict in verdicts]
    others = [f"{verdict} (p = {ps[name]:.2g})" for name, verdict in zip(failed[1:], verdicts[1:], strict=True)]
    text = f"{own[0]} Also, perhaps for the same reason, {joined(others)}." if others else own[0]
    cures = {cure.label: cure for name in failed for cure in _cures(fit, name)}
    return [Caveat(text, cures.values()), *(one for one in found.warnings if one not in own)]


def _cures(fit: "Fit", test: str) -> list[Cure]:
    saved, cures = parts_of(fit.model).saved, []
    if saved is None or not isinstance(fit.rows, LifeRows):
        return []
    varied = [name for name, levels in fit.rows.stress.items() if np.ptp(levels) > 0]
    if test == "equal_sigma" and not saved["sigma_depends_on"]:
        cures += [Cure(f"Let sigma vary with {name}", {("model", "sigma_depends_on"): [name]}) for name in varied]
    # A fixed value or a prior would mean something else in another model.
    if fit.fixed or fit.optimum is None:
        return cures
    if test in ("distribution", "counts"):
        others = [name for name in _USUAL if name != saved["distribution"]]
        cures += [Cure(f"Use the {name} distribution", {("model", "distribution"): name}) for name in others]
    if test in ("relation", "counts"):
        cures += [physics.relation_cure(name, other) for name in varied for other in _relations(fit, name)]
    return cures


def _relations(fit: "Fit", name: str) -> list[Relation]:
    relation, tested = fit.model.stress[name], np.unique(fit.rows.stress[name])
    service = np.array([] if relation.use_code is None else [relation.use_code])
    rivals = other_relations(physics.Stress(name, relation, tested, service, np.zeros(0), {}))
    return [*rivals, _CURVED[type(relation)]()] if type(relation) in _CURVED and len(tested) > 2 else rivals
