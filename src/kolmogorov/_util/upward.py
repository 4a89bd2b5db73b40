"""The few calls that go up the layers, because users expect them as methods. All other imports point down."""

from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from typing import Any

# For each call, the module and the name of the function or class that serves it.
_HOMES: dict[str, tuple[str, str]] = {
    "chain_diffusion": ("models.chain_diffusion", "ChainDiffusion"),
    "matrix_chain": ("models.matrices", "MatrixChain.read"),
    "matrix_discrete_chain": ("models.matrices", "MatrixDiscreteChain.read"),
    "stepped_chain": ("models.stepped", "SteppedChain"),
    "plane_field": ("moments.nullclines", "plane_field"),
}


def upward(call: str) -> Callable[..., Any]:
    """Return what serves a call of the table, importing it now."""
    module, name = _HOMES[call]
    found: Callable[..., Any] = attrgetter(name)(import_module(f"kolmogorov.{module}"))
    return found
