"""What a plan can be defended with: how near it is to the optimum, and what really happens when it is run."""

from jaxrel.planning.chosen import Plan, Simulated
from jaxrel.planning.criteria.equivalence import Equivalence
from jaxrel.report.instructions import condition
from jaxrel.report.summary import Section
from jaxrel.text import Cell, joined, percent


def optimum_section(plan: Plan, found: Equivalence) -> Section:
    spans = joined(
        [
            f"{name} among {', '.join(ends)}"
            if isinstance(ends[0], str)
            else f"{name} from {ends[0]:.4g} to {ends[1]:.4g}"
            for name, ends in found.spans.items()
        ]
    )
    rows: list[list[Cell]] = [["efficiency proved, at least", 1 / found.bound]]
    note = (
        f"By the equivalence theorem, no plan with as many units and the same times, on any number of levels with "
        f"{spans}, is better by more than a factor of {found.bound:.4g}."
    )
    if (best := found.optimum) is not None:
        rows += [["efficiency", best.efficiency], [f"the optimum's {plan.criterion}", best.objective]]
        if plan.factor is not None and len(plan.target.values) == 1:
            rows.append(["the optimum's factor on life", float(plan.factor_at(best.objective))])
        places = [dict(zip(best.levels, levels, strict=True)) for levels in zip(*best.levels.values(), strict=True)]
        parts = [
            f"{share:.0%}{condition(plan.values.model, at)}" for share, at in zip(best.shares, places, strict=True)
        ]
        note += f" The optimum, free of this plan's limits and needs, has {joined(parts)}."
        if best.efficiency < 0.995 and not plan.target.earlier.any():
            note += f" To match it, this plan would need {1 / best.efficiency - 1:.0%} more units."
    else:
        note += " The search for that optimum did not converge."
    return Section("Against the optimum", ["quantity", "value"], rows, note)


def simulated_section(plan: Plan, found: Simulated) -> Section:
    level, criterion = percent(plan.confidence), plan.criterion
    spread = f"standard deviation of the {'log of the ' * criterion.of_life}{criterion.subject}"
    rows: list[list[Cell]] = [
        ["chance of no estimate", found.no_estimate, None],
        *[list[Cell](["chance that the fit does not converge", found.not_converged, None])] * bool(found.not_converged),
        [spread if plan.expected else str(criterion), found.spread, found.large_sample_spread],
    ]
    if plan.expected is not None:
        rows += [
            [f"{level} of estimates lie from", found.lower, plan.expected.lower],
            ["to", found.upper, plan.expected.upper],
            [f"coverage of {level} Wald limits", found.coverage, plan.confidence],
        ]
    note = f"Over {found.replicates:,} simulated tests. The spread is that of those with an estimate."
    return Section("What will really happen", ["quantity", "simulated", "large-sample"], rows, note)
