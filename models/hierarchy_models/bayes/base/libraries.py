"""All that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.guest import library, quietly
from hierarchy_models.data.sample import Floats


def for_numba(operation: type, function: Any, version: int) -> None:
    """Have Numba run a compiled `function` for a class of Op.

    Where PyTensor keeps compiled graphs on disk, `version` tells it when they are out of date.
    """
    dispatch = library("pytensor.link.numba.dispatch.basic")
    if hasattr(dispatch, "register_funcify_default_op_cache_key"):
        register = dispatch.register_funcify_default_op_cache_key(operation)
        register(lambda *_, **__: (function, version))
    else:
        dispatch.numba_funcify.register(operation)(lambda *_, **__: function)


def inference_data(groups: Mapping[str, Any], attributes: Mapping[Any, Any]) -> Any:
    """Put xarray datasets into the installed ArviZ's container."""
    import xarray

    if _is_arviz_0():
        with quietly():
            return library("arviz").InferenceData(attrs=dict(attributes), **groups)
    tree = xarray.DataTree.from_dict(dict(groups))
    tree.attrs.update(attributes)
    return tree


def groups_of(container: Any) -> dict[str, Any]:
    """Return the datasets in either container."""
    import xarray

    if isinstance(container, xarray.DataTree):
        return {name: child.to_dataset() for name, child in container.children.items()}
    return {name: container[name] for name in container.groups()}


def write_netcdf(container: Any, path: Path) -> None:
    """Write either container as one netCDF file with a group for each dataset."""
    import xarray

    with quietly():
        tree = xarray.DataTree.from_dict(groups_of(container))
        tree.attrs.update(container.attrs)
        tree.to_netcdf(path, engine="h5netcdf")


def read_netcdf(path: Path) -> Any:
    """Read what `write_netcdf` wrote under either version, and leave the file closed."""
    import xarray

    with quietly(), xarray.open_datatree(path, engine="h5netcdf") as tree:
        groups = {name: dataset.load() for name, dataset in groups_of(tree).items()}
        return inference_data(groups, tree.attrs)


def loo_scores(log_likelihoods: Floats) -> tuple[Floats, Floats]:
    """Return ArviZ's leave-one-out score and Pareto shape for each unit of [draw, unit]."""
    import xarray

    dataset = xarray.Dataset({"units": (("chain", "draw", "unit"), log_likelihoods[None])})
    draws = inference_data({"posterior": dataset, "log_likelihood": dataset}, {})
    with quietly():
        found = library("arviz").loo(draws, pointwise=True, reff=1.0)
    return np.asarray(found.loo_i if _is_arviz_0() else found.elpd_i), np.asarray(found.pareto_k)


def _is_arviz_0() -> bool:
    return str(library("arviz").__version__).startswith("0.")
