"""The only module that imports ArviZ, whose 0.23 and 1.x lines differ."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

Groups = Mapping[str, Mapping[str, np.ndarray]]


@contextmanager
def _arviz() -> Iterator[Any]:
    """ArviZ without its notices: the one on import, and those about diagnostics that jaxrel words itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        yield arviz


def from_groups(groups: Groups, dims: Mapping[str, list[str]]) -> Any:
    """An InferenceData on 0.23, a DataTree on 1.x."""
    with _arviz() as arviz:
        return (
            arviz.from_dict(**groups, dims=dims)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups, dims=dims)
        )


def convergence(draws: np.ndarray) -> tuple[float, float]:
    """The worst rank-normalised R-hat, and the least bulk or tail effective sample size, of (chain, draw, quantity)."""
    with _arviz() as arviz:
        data = from_groups({"posterior": {"x": draws}}, {})
        sizes = [np.min(np.asarray(arviz.ess(data, method=method)["x"])) for method in ("bulk", "tail")]
        return float(np.max(np.asarray(arviz.rhat(data)["x"]))), float(np.min(sizes))


def pointwise_loo(posterior: np.ndarray, log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's leave-one-out log predictive density, and its Pareto k."""
    with _arviz() as arviz:
        data = from_groups({"posterior": {"x": posterior}, "log_likelihood": {"y": log_likelihood}}, {})
        found = arviz.loo(data, pointwise=True)
        return np.asarray(found.loo_i if hasattr(found, "loo_i") else found.elpd_i), np.asarray(found.pareto_k)


def write_netcdf(data: Any, path: str) -> None:
    with _arviz():
        data.to_netcdf(path, engine="h5netcdf")
