"""What it means for a quantity of a diffusion to have died out."""

from kolmogorov.errors import SolverError
from kolmogorov.expressions import Expression
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.solvers.comeback import summands


def extinction_condition(model: Diffusion, text: str, quantity: Expression) -> str:
    """Return the condition that a quantity, which the user wrote as `text`, has reached 0."""
    is_added = summands(model, quantity)
    if is_added is None:
        return f"{text} <= 0"
    names = [name for name, added in zip(model.variables, is_added, strict=True) if added]
    if len(names) < 2 or any(model.domain[name][0] != 0 for name in names):
        return f"{text} <= 0"
    # A sum of variables that cannot be negative is 0 only in a corner, which a grid does not take for a line.
    not_absorbed = [
        boundary.name
        for boundary in model.finite_boundaries
        if boundary.name in names and boundary.side == 0 and boundary.rule != "absorbing"
    ]
    if len(model.variables) == 2 and not_absorbed:
        raise SolverError(
            f"{text} is 0 only in a corner, and a grid can stop there only if both sides absorb, which that of "
            f"{min(not_absorbed)} does not. Ask the chain behind the diffusion, or ask first_passage "
            f"for a small level, such as one individual: '{text} <= 1'."
        )
    return " and ".join(f"{name} <= 0" for name in names)
