"""A NumPy function inside a PyTensor graph. Importing this module loads PyTensor."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor import TensorType

from hierarchy_models.bayes.base.guest import quietly


class InNumPy(Op):  # type: ignore[misc]
    """It has no gradient. On constants, as observed rows are, it runs once as a graph compiles."""

    def __init__(self, function: Callable[..., Sequence[Any]], like: Sequence[Any]) -> None:
        """The function's arrays have the types and the numbers of axes of those in `like`."""
        self.function = function
        self.types = [TensorType(one.dtype, shape=(None,) * one.ndim) for one in like]

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [kind() for kind in self.types])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for storage, kind, found in zip(outputs, self.types, self.function(*inputs), strict=True):
            storage[0] = np.array(found, kind.dtype, order="C")


def _through_python(op: InNumPy, node: Any, **more: Any) -> Any:
    with quietly():  # PyTensor would warn that Numba calls Python here, which is meant
        return generate_fallback_impl(op, node=node, **more)


numba_funcify.register(InNumPy)(_through_python)
