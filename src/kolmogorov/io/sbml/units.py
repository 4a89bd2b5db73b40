"""The unit of amount that a file declares. It converts nothing, but shows when amounts are not molecules."""

import math
from collections.abc import Iterable
from typing import Any

from kolmogorov._util import extras
from kolmogorov.errors import quote, warn

_AVOGADRO = 6.02214076e23
# Some files write one molecule as a fraction of a mole, with Avogadro's number to a few digits.
_AVOGADRO_DIGITS = 1e-2


def warn_of_moles(model: Any, species: Iterable[Any]) -> None:
    """Warn if one of these species, whose amounts are taken for molecules, is declared in moles."""
    for one in species:
        # Level 2 redefines "substance". Its default of moles is no declaration: files in molecules leave it too.
        default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
        moles = _moles(model, one.getSubstanceUnits() or default)
        if moles is not None and not math.isclose(moles * _AVOGADRO, 1, rel_tol=_AVOGADRO_DIGITS):
            warn(
                f"The species {quote(one.getId())} is declared in units of {moles:g} mol, but its amount is read "
                "as a number of molecules. Pass system_size= (--system-size), the number of molecules in one "
                f"unit: {moles * _AVOGADRO:.4g} by that declaration, or 1 if the amounts are molecules."
            )
            return


def _moles(model: Any, name: str) -> float | None:
    """The moles in a named unit, such as 1e-9 for nanomoles or nanomolar; None if it is not made of moles."""
    definition = model.getUnitDefinition(name)
    if definition is None:
        return 1.0 if name == "mole" else None
    libsbml = extras.optional("libsbml", "Reading SBML")
    for unit in definition.getListOfUnits():
        if unit.getKind() == libsbml.UNIT_KIND_MOLE and unit.getExponentAsDouble() == 1:
            multiplier = unit.getMultiplier() if unit.isSetMultiplier() else 1.0
            scale = unit.getScale() if unit.isSetScale() else 0
            # As text, since 10.0**scale overflows where a file is faulty.
            return float(multiplier) * float(f"1e{scale}")
    return None
