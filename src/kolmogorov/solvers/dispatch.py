"""The one place where the kind of a model picks its solvers.

Each method imports its solver when it is called, so that a question loads only the code that answers it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from kolmogorov._util.aliases import Cells
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError
from kolmogorov.models.base import Model, require_model
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain

if TYPE_CHECKING:
    from kolmogorov.expressions import Expression
    from kolmogorov.linalg.generators import Generator
    from kolmogorov.models.diffusion import Diffusion
    from kolmogorov.results.distribution import Distribution
    from kolmogorov.results.long_run import QuasiStationary
    from kolmogorov.results.matrix import Matrix
    from kolmogorov.results.passage import Passage
    from kolmogorov.results.solution import Solution


class Solver(Protocol):
    """The questions that every kind of model answers. The functions in `api` describe their arguments."""

    def solve(
        self, times: Array, *, tol: float | None, method: str, start: float, progress: bool | None
    ) -> Solution:
        """Return the distribution at each of the checked `times`."""

    def stationary(self, tol: float | None) -> Distribution:
        """Return the limit of the distribution."""

    def quasi_stationary(self, until: str, tol: float | None) -> QuasiStationary:
        """Return the limit of the distribution, given that `until` has not happened."""

    def first_passage(
        self, until: str, *, unless: str | None, tol: float | None, horizon: float | None
    ) -> Passage:
        """Return the distribution of the first time at which `until` holds."""

    def extinction_condition(self, text: str, quantity: Expression) -> str:
        """Return the `until` that says that a quantity, which the user wrote as `text`, has reached 0."""

    def generator(self, time: float | None) -> Matrix:
        """Return Q, at `time` if the model depends on time."""

    def transition_matrix(self, dt: float | None, *, exact: bool, time: float | None) -> Matrix:
        """Return P(dt), for the step from `time` if the model depends on time."""


def solver_for(model: Model, cells: Cells) -> Solver:
    """Return the solver of a model. `cells` fixes the grid of a diffusion."""
    require_model(model)
    if isinstance(model, CountModel):
        if cells is not None:
            raise InputError("cells sets the grid of a diffusion. A chain has none: leave it out.")
        return DiscreteChainSolver(model) if isinstance(model, DiscreteChain) else ChainSolver(model)
    from kolmogorov.models.diffusion import Diffusion

    assert isinstance(model, Diffusion)
    return DiffusionSolver(model, cells)


@dataclass(frozen=True)
class ChainSolver:
    """The master equation, on a finite state projection."""

    model: CountModel

    def solve(
        self, times: Array, *, tol: float | None, method: str, start: float, progress: bool | None
    ) -> Solution:
        from kolmogorov.solvers.chains.over_time import solve_chain

        return solve_chain(self.model, times, tol=tol, method=method, start=start, progress=progress)

    def stationary(self, tol: float | None) -> Distribution:
        from kolmogorov.solvers.chains.stationary import stationary

        return stationary(self.model, self._long_run_tolerance(tol))

    def quasi_stationary(self, until: str, tol: float | None) -> QuasiStationary:
        from kolmogorov.solvers.chains.quasi_stationary import quasi_stationary

        return quasi_stationary(self.model, until, self._long_run_tolerance(tol))

    def first_passage(
        self, until: str, *, unless: str | None, tol: float | None, horizon: float | None
    ) -> Passage:
        from kolmogorov.solvers.chains.passage_in_boxes import passage_of
        from kolmogorov.solvers.chains.passage_question import Question

        question = Question(self.model, until, unless, self._long_run_tolerance(tol))
        if not self.model.depends_on_time:
            return passage_of(question)
        from kolmogorov.solvers.chains.passage_in_time import varying_passage

        return varying_passage(question, horizon)

    def extinction_condition(self, text: str, quantity: Expression) -> str:
        return f"{text} == 0"

    def generator(self, time: float | None) -> Matrix:
        from kolmogorov.solvers import matrices

        return matrices.generator(self.model, self._assemble, time)

    def transition_matrix(self, dt: float | None, *, exact: bool, time: float | None) -> Matrix:
        from kolmogorov.solvers import matrices

        return matrices.continuous_transitions(self.model, self._assemble, dt, exact=exact, time=time)

    def _assemble(self, time: float) -> tuple[Generator, Array]:
        from kolmogorov.solvers.chains.matrix import generator

        return generator(self.model, time)

    def _long_run_tolerance(self, tol: float | None) -> float:
        from kolmogorov.solvers.chains.long_run import chain_tolerance

        return chain_tolerance(self.model, tol)


@dataclass(frozen=True)
class DiscreteChainSolver(ChainSolver):
    """A chain in steps, p -> P p. It shares the solvers of the master equation, but has no generator."""

    model: DiscreteChain

    def generator(self, time: float | None) -> Matrix:
        raise InputError("A discrete chain has no generator. transition_matrix(model) gives its P.")

    def transition_matrix(self, dt: float | None, *, exact: bool, time: float | None) -> Matrix:
        from kolmogorov.solvers import matrices

        return matrices.discrete_transitions(self.model, self._assemble, dt, exact=exact, time=time)


@dataclass(frozen=True)
class DiffusionSolver:
    """The Fokker–Planck equation, on a mesh that is refined to the tolerance unless `cells` fixes it."""

    model: Diffusion
    cells: Cells

    def solve(
        self, times: Array, *, tol: float | None, method: str, start: float, progress: bool | None
    ) -> Solution:
        from kolmogorov.solvers.diffusions.over_time import solve

        return solve(
            self.model, times, tol=tol, method=method, start=start, cells=self.cells, progress=progress
        )

    def stationary(self, tol: float | None) -> Distribution:
        from kolmogorov.solvers.diffusions.long_run import stationary

        return stationary(self.model, tol=tol, cells=self.cells)

    def quasi_stationary(self, until: str, tol: float | None) -> QuasiStationary:
        from kolmogorov.solvers.diffusions.long_run import quasi_stationary

        return quasi_stationary(self.model, until, tol=tol, cells=self.cells)

    def first_passage(
        self, until: str, *, unless: str | None, tol: float | None, horizon: float | None
    ) -> Passage:
        from kolmogorov.solvers.diffusions.passage import first_passage

        if self.model.depends_on_time and self.cells is not None:
            raise InputError(
                "The passage of a diffusion that depends on time takes a new grid for each time that is asked. "
                "Leave cells out, and give a larger tol for a coarser grid."
            )
        return first_passage(self.model, until, unless=unless, tol=tol, cells=self.cells, horizon=horizon)

    def extinction_condition(self, text: str, quantity: Expression) -> str:
        from kolmogorov.solvers.diffusions.extinction import extinction_condition

        return extinction_condition(self.model, text, quantity)

    def generator(self, time: float | None) -> Matrix:
        from kolmogorov.solvers import matrices

        return matrices.generator(self.model, self._assemble, time)

    def transition_matrix(self, dt: float | None, *, exact: bool, time: float | None) -> Matrix:
        from kolmogorov.solvers import matrices

        return matrices.continuous_transitions(self.model, self._assemble, dt, exact=exact, time=time)

    def _assemble(self, time: float) -> tuple[Generator, Array]:
        from kolmogorov.solvers.diffusions.matrix import generator

        return generator(self.model, cells=self.cells, time=time)
