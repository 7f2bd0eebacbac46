"""All that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1, and keeping them quiet."""

import inspect
import io
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from hierarchy_models.core.sample import Floats


@contextmanager
def quietly() -> Iterator[None]:
    """Drop what the libraries print, log or warn of. The diagnostics are ours to report."""
    disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)


def low_rank_adaptation() -> dict[str, Any]:
    """Return the keyword that has `nutpie.sample` adapt to correlated parameters."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def inference_data(groups: Mapping[str, Any], attributes: Mapping[Any, Any]) -> Any:
    """Put xarray datasets into the installed ArviZ's container."""
    import arviz
    import xarray

    if _is_arviz_0():
        return arviz.InferenceData(attrs=dict(attributes), **groups)
    tree = xarray.DataTree.from_dict(dict(groups))
    tree.attrs.update(attributes)
    return tree


def write_netcdf(container: Any, path: Path) -> None:
    """Write either container as one netCDF file with a group for each dataset."""
    import xarray

    if isinstance(container, xarray.DataTree):
        tree = container
    else:
        tree = xarray.DataTree.from_dict({name: container[name] for name in container.groups()})
        tree.attrs.update(container.attrs)
    tree.to_netcdf(path, engine="h5netcdf")


def read_netcdf(path: Path) -> Any:
    """Read what `write_netcdf` wrote under either version, and leave the file closed."""
    import xarray

    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        groups = {name: child.to_dataset().load() for name, child in tree.children.items()}
        return inference_data(groups, tree.attrs)


def smooth_weights(log_ratios: Floats) -> tuple[Floats, Floats]:
    """Return Pareto-smoothed log weights [item, draw], and each item's Pareto shape."""
    if _is_arviz_0():
        from arviz import psislw

        weights, shapes = psislw(log_ratios)
    else:
        from arviz_stats.base import array_stats

        # This one takes log-likelihoods, and negates them itself.
        weights, shapes = array_stats.psislw(-log_ratios)
    return np.asarray(weights), np.asarray(shapes)


def _is_arviz_0() -> bool:
    import arviz

    return str(arviz.__version__).startswith("0.")
