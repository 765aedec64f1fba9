"""The report: one self-contained HTML page."""

import base64
import io
import platform
import warnings
from collections.abc import Callable
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from jaxrel import __version__, plots
from jaxrel.disk import replacing
from jaxrel.errors import EstimationError
from jaxrel.inference.result import Fit
from jaxrel.models.degradation.model import DegradationModel
from jaxrel.models.stress.relations import has_use
from jaxrel.planning.result import Plan
from jaxrel.planning.simulation.result import Simulation
from jaxrel.report.plots.axes import SIZE
from jaxrel.summary import Result, Summary, printable
from jaxrel.systems.bounds import Bounds

MOST_OF_A_KIND = 8
Plot = Callable[..., Any]


def write_report(result: Result | EstimationError, path: Path, study: str = "") -> None:
    summary = Summary("No result", str(result)) if isinstance(result, EstimationError) else result.summary()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["printable"] = printable
    template = environment.from_string(resources.files("jaxrel.report").joinpath("page.html").read_text("utf-8"))
    versions = {"jaxrel": __version__, "Python": platform.python_version()}
    page = template.render(
        summary=summary,
        figures=[_picture(plot) for plot in plots_of(getattr(result, "best", result))],
        tables=[Markup(section.html()) for section in summary.sections],
        study=study,
        versions=versions
        | {name: metadata.version(name) for name in ("jax", "numpy", "scipy", "numpyro", "matplotlib")},
    )
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8", errors="replace")


def plots_of(result: Any) -> list[Plot]:
    """The plots that suit a result, each waiting for its `ax`."""

    def each(plot: Plot, key: str, names: Any) -> list[Plot]:
        return [partial(plot, result, **{key: name}) for name in list(names)[:MOST_OF_A_KIND]]

    found: list[Plot] = []
    if isinstance(result, Fit):
        if isinstance(result.model, DegradationModel):
            found += each(plots.degradation_paths, "response", result.model.responses)
        elif result.data.layout != "degradation":
            found.append(partial(plots.probability, result))
        if has_use(result.model.stress):
            found += [*each(plots.life_stress, "stress", result.model.stress), partial(plots.reliability, result)]
        if getattr(result.rows, "trials", None) is not None:
            found.append(partial(plots.observed_expected, result))
        if isinstance(result.model, DegradationModel):
            found += each(plots.residuals, "against", ("fitted", "normal"))
        found += each(
            plots.prior_posterior, "of", [one.site.name for one in getattr(result.uncertainty, "updates", ())]
        )
    elif isinstance(result, Plan):
        found.append(partial(plots.schedule, result))
        found += each(plots.criterion, "over", [result.layout.labels()[index] for index in result.space.free])
        found += [partial(plots.sensitivity, result)] * bool(result.sensitivity)
    elif isinstance(result, Simulation):
        found += each(
            plots.simulated,
            "of",
            [one.label for one in sorted(result.tracked, key=lambda one: one.kind == "parameter")],
        )
    elif isinstance(result, Bounds) and result.bounds:
        found.append(partial(plots.bounds, result))
    return found


def _picture(plot: Plot) -> dict[str, str]:
    """An SVG for an `img` element, in which a browser runs nothing."""
    drawing = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxrel", "text.usetex": False}),
        warnings.catch_warnings(),
    ):
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not support|constrained_layout not"
        )
        figure = Figure(figsize=SIZE, layout="constrained")
        title = plot(ax=figure.add_subplot()).get_title(loc="left")
        figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    return {"title": title.replace("\n", " ").replace(r"\$", "$"), "svg": base64.b64encode(drawing.getvalue()).decode()}
