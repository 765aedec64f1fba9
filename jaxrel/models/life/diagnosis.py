"""Why life data give no estimate, and what to do about it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxrel.data.rows import LifeRows, take
from jaxrel.models.stress.relations import Relation
from jaxrel.models.stress.terms import stress_terms, term_names
from jaxrel.numerics.arrays import Array, RowFlags
from jaxrel.text import levels_label

_LISTED = 6


def why_no_estimate(
    stress: Mapping[str, Relation], causes: tuple[str, ...], rows: LifeRows, runaway: Mapping[str, int]
) -> str | None:
    rows = take(rows, rows.count > 0)
    failed = np.isfinite(rows.upper)
    if not failed.any():
        return "No unit failed, so the longer the life, the better the fit. Test for longer or at a higher stress."
    tested = _levels_met(rows, np.zeros(len(failed)))
    reason = why_not_identified(stress, tested, runaway)
    if reason is not None:
        return reason
    if (failed & (rows.lower == 0)).all():
        return (
            "Every unit had failed when it was first seen, so the shorter the life, the better the fit. Inspect sooner."
        )
    for index, cause in enumerate(causes or [""]):
        prefix = f"{cause}." if causes else ""
        own = {
            name: runaway[prefix + name]
            for name in ("intercept", "sigma", *term_names(stress))
            if prefix + name in runaway
        }
        of_cause = failed & (rows.cause == index)
        if own and not of_cause.any():
            return f"Cause {cause!r} was never seen to cause a failure. Leave it out, or test until it does."
        reason = _why_of_cause(stress, rows, of_cause, f" from cause {cause!r}" if causes else "", own)
        if reason is not None:
            return reason
    return None


def why_not_identified(
    stress: Mapping[str, Relation], levels: Mapping[str, Array], runaway: Mapping[str, int]
) -> str | None:
    """Too few stress levels, or stresses that only changed together."""
    involved = {name: relation for name, relation in stress.items() if _involves(runaway, name, relation)}
    for name, relation in involved.items():
        seen = np.unique(levels[name])
        if len(seen) <= len(relation.suffixes):
            return (
                f"The test has {_listed(seen)} of {name}, and its relation needs {len(relation.suffixes) + 1}. "
                f"Test at another level, leave the stress out, or give its coefficient under [fixed]."
            )
    if len(involved) > 1:
        terms = np.array(stress_terms(involved, levels)[0])
        if np.linalg.eigvalsh(np.corrcoef(terms))[0] < 1e-10:
            return (
                f"{' and '.join(involved)} only changed together, so their effects cannot be told apart. "
                "Vary them separately, or give one coefficient under [fixed]."
            )
    return None


def _why_of_cause(
    stress: Mapping[str, Relation], rows: LifeRows, of_cause: RowFlags, whose: str, runaway: Mapping[str, int]
) -> str | None:
    involved = {name: relation for name, relation in stress.items() if _involves(runaway, name, relation)}
    failures = take(rows, of_cause)
    levels = _levels_met(failures, failures.lower)
    for name, relation in involved.items():
        seen = np.unique(levels[name])
        if len(seen) <= len(relation.suffixes):
            return (
                f"Failures{whose} were seen at {_listed(seen)} of {name}, so nothing bounds life at the others. "
                "Test the other levels for longer, or give the coefficient under [fixed]."
            )
    if runaway.get("sigma", 0) > 0 and (failures.lower < failures.upper).any():
        return (
            f"The share of units that failed{whose} does not rise with time, which no finite sigma allows. "
            "Inspect over a wider range of times, or give sigma under [fixed]."
        )
    separated = _separated(list(involved), rows, failures, whose)
    if "sigma" in runaway and (runaway["sigma"] or separated is None):
        return (
            f"The failures{whose} do not show how much life scatters: they fit with no scatter at all, or with any. "
            "Get failures at more times, give sigma under [fixed], or use the exponential distribution."
        )
    return separated


def _separated(names: list[str], rows: LifeRows, failures: LifeRows, whose: str) -> str | None:
    """The tested conditions that bound life on one side only."""
    if not names:
        return None

    def conditions(chosen: LifeRows, since: Array) -> set[tuple[float, ...]]:
        met = _levels_met(chosen, since)
        return set(map(tuple, np.unique(np.column_stack([met[name] for name in names]), axis=0).tolist()))

    def listed(found: set[tuple[float, ...]]) -> str:
        labels = [levels_label(dict(zip(names, levels, strict=True))) for levels in sorted(found)]
        return "; ".join(labels[:_LISTED]) + "; ..." * (len(labels) > _LISTED)

    tested, outlived = conditions(rows, 0 * rows.lower), take(rows, rows.lower > 0)
    spared = tested - conditions(failures, failures.lower)
    # On a schedule, a step is outlived by any unit that is still seen working within it or after it.
    swept = tested - spared - conditions(replace(outlived, upper=outlived.lower), 0 * outlived.lower)
    facts = [f"no unit failed{whose} at {listed(spared)}"] * bool(spared)
    facts += [f"every unit at {listed(swept)} had failed by its first inspection"] * bool(swept)
    remedies = ["run the test for longer there"] * bool(spared) + ["inspect sooner"] * bool(swept)
    if not facts:
        if (failures.lower == failures.upper).all():
            return None
        facts, remedies = (
            [f"at some level every unit failed{whose} within one inspection interval"],
            ["inspect more often"],
        )
    return (
        f"The levels of {' and '.join(names)} separate the outcomes: {', and '.join(facts)}, so life there has no "
        f"bound. {', '.join(remedies).capitalize()}, add a level, use a simpler relation, or give a coefficient under "
        "[fixed]."
    )


def _involves(runaway: Mapping[str, int], name: str, relation: Relation) -> bool:
    own = [name + suffix for suffix in relation.suffixes]
    return any(parameter == term or parameter.endswith("." + term) for parameter in runaway for term in own)


def _levels_met(rows: LifeRows, since: Array) -> Mapping[str, Array]:
    """The levels that the rows' units ran at, between `since` and when they were last seen."""
    if rows.starts is None:
        return rows.stress
    until = np.where(np.isinf(rows.upper[:, None]), rows.lower[:, None], rows.upper[:, None])
    ends = np.column_stack([rows.starts[:, 1:], np.full(len(until), np.inf)])
    met = (rows.starts < until) & ((ends > since[:, None]) | (ends >= until))
    return {name: level[met] for name, level in rows.stress.items()}


def _listed(levels: np.ndarray) -> str:
    return (
        f"only {'one level' if len(levels) == 1 else f'{len(levels)} levels'} ({', '.join(f'{x:g}' for x in levels)})"
    )
