"""The tables that a kind of limit adds, from its `details`."""

from collections.abc import Mapping
from typing import Any

from jaxrel.report.summary import Section
from jaxrel.text import Cell, show

_COUNTS = ("replicates", "converged", "no_estimate", "not_converged")


def limit_sections(details: Mapping[str, Any]) -> list[Section]:
    tables = {"bootstrap": _bootstrap, "comparison": comparison_section, "priors": _priors, "diagnostics": _sampling}
    return [section(details[key]) for key, section in tables.items() if details.get(key)]


def tally_section(title: str, counts: Mapping[str, int], note: str) -> Section:
    return Section(title, [name.replace("_", " ") for name in _COUNTS], [[counts[name] for name in _COUNTS]], note)


def comparison_section(table: Mapping[str, Mapping[str, Mapping[str, float]]]) -> Section:
    """`table` is by quantity, then by fit."""

    def cells(found: Mapping[str, float] | None) -> list[Cell]:
        return [None, ""] if found is None else [found["estimate"], f"{show(found['lower'])} to {show(found['upper'])}"]

    labels = list(dict.fromkeys(label for row in table.values() for label in row))
    header = ["quantity", *(text for label in labels for text in (label, "limits"))]
    rows = [[name, *(cell for label in labels for cell in cells(row.get(label)))] for name, row in table.items()]
    return Section("Side by side", header, rows)


def _bootstrap(found: Mapping[str, Any]) -> Section:
    how = "Parametric resampling" if found["resampling"] == "parametric" else "Fractional random weights"
    return tally_section("Bootstrap", found, f"{how}, seed {found['seed']}.")


def _priors(priors: Mapping[str, Any]) -> Section:
    rows = [
        [name, f"{'given' if one['given'] else 'default'}, {one['family']}", *one["prior"], *one["posterior"]]
        for name, one in priors.items()
    ]
    note = (
        "Central 95% ranges. Mid-test is at the average stress of the test; a scaled effect is "
        "the change in log life over one standard deviation of the stress term."
    )
    return Section("Priors", ["quantity", "prior", "prior from", "to", "posterior from", "to"], rows, note)


def _sampling(found: Mapping[str, Any]) -> Section:
    row = [found["chains"], found["draws"], f"{found['rhat_max']:.3f}", round(found["ess_min"]), found["divergences"]]
    return Section(
        "Sampling (NUTS)", ["chains", "draws each", "largest R-hat", "least effective draws", "divergences"], [row]
    )
