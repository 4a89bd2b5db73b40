"""The few calls that go up the layers, because users expect them as methods. All other imports point down."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

# For each call, the module and the name of the function or class that serves it.
_HOMES: dict[str, tuple[str, str]] = {
    "plane_field": ("moments.rate_equations", "plane_field"),
}


def upward(call: str) -> Callable[..., Any]:
    """Return what serves a call of the table, importing it now."""
    module, name = _HOMES[call]
    found: Callable[..., Any] = getattr(import_module(f"kolmogorov.{module}"), name)
    return found
