"""Libraries that are installed only with an extra."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from kolmogorov.errors import InputError

# The extra that installs each library.
_EXTRAS = {"antimony": "sbml", "libsbml": "sbml", "pandas": "xarray", "xarray": "xarray"}


def require(library: str, purpose: str) -> None:
    """Refuse a `purpose`, such as "Reading SBML", whose library is not installed."""
    try:
        found = find_spec(library) is not None
    except ImportError:
        found = False
    if not found:
        raise _missing(library, purpose, "is not installed")


def optional(library: str, purpose: str) -> ModuleType:
    """Import the library of an extra, or name the command that installs it."""
    try:
        return import_module(library)
    except ImportError as error:
        raise _missing(library, purpose, f"cannot be imported ({error})") from None


def _missing(library: str, purpose: str, trouble: str) -> InputError:
    return InputError(
        f'{purpose} needs {library}, which {trouble}. Run: pip install "kolmogorov[{_EXTRAS[library]}]"'
    )
