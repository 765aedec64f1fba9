"""The report: one self-contained HTML page."""

import base64
import io
import platform
import warnings
from importlib import metadata, resources
from pathlib import Path

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from jaxrel import __version__
from jaxrel.disk import replacing
from jaxrel.errors import EstimationError
from jaxrel.report.plots.axes import SIZE
from jaxrel.report.plots.choice import Plot, plots_of
from jaxrel.report.summary import Summary
from jaxrel.results import Result
from jaxrel.text import printable


def write_report(result: Result | EstimationError, path: Path, study: str = "") -> None:
    summary = Summary("No result", str(result)) if isinstance(result, EstimationError) else result.summary()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["printable"] = printable
    template = environment.from_string(resources.files("jaxrel.report").joinpath("page.html").read_text("utf-8"))
    versions = {"jaxrel": __version__, "Python": platform.python_version()}
    page = template.render(
        summary=summary,
        figures=[_picture(plot) for plot in ([] if isinstance(result, EstimationError) else plots_of(result))],
        tables=[Markup(section.html()) for section in summary.sections],
        study=study,
        versions=versions
        | {name: metadata.version(name) for name in ("jax", "numpy", "scipy", "numpyro", "matplotlib")},
    )
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8", errors="replace")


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
