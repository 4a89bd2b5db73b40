"""The expectation of a Python function, and the entropy -E[log p]."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import special

from kolmogorov._util.arrays import Array
from kolmogorov.results.user_function import Function, UserFunction, of_one_number, takes_one_number
from kolmogorov.results.weighted_states import WeightedStates, warn_of_tail


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Expectations(WeightedStates):
    """The methods of a `Distribution` that average a function. The private ones here are those for counts."""

    def expect(self, function: Function | str) -> float:
        """Return the expectation of a function of the state. Like `mean`, it warns of an unresolved tail.

        Parameters
        ----------
        function
            Takes variables, parameters, definitions and `t` by the names of its arguments, as a Python rate does.
            It is written for one state, and may branch. With one variable, `np.sqrt` and `lambda x: ...` serve
            too. Text is passed to `mean`.

        Returns
        -------
        float
            The expectation.

        Notes
        -----
        Over continuous variables a function can only be sampled. A very narrow feature may go unseen, and a jump
        in a function of several variables brings a warning or an error. Text has neither limit.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> infected = kg.solve(kg.example("sis"), 10).at(10)
        >>> print(f"{infected.expect(lambda I, N: I / N if I > 0 else 0):.3f}")
        0.282
        """
        if isinstance(function, str):
            return self.mean(function)
        checked = UserFunction(self._with_named_arguments(function), self.scope, self.time)
        self._check_uses(checked.names, str(checked))
        return self._expect(checked)

    def entropy(self) -> float:
        """Return the entropy of all the variables together, in nats.

        Returns
        -------
        float
            -Σ p log p for counts, and the differential entropy -∫ p log p for continuous variables.

        Raises
        ------
        InputError
            If continuous variables have atoms or a conserved total, so that no density holds all the probability.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> molecules = kg.stationary(kg.Chain(["-> X; 6", "X -> ; X"], initial={"X": 0}))
        >>> print(f"{molecules.entropy():.4f}")
        2.2993
        """
        return self._entropy()

    def _with_named_arguments(self, function: object) -> object:
        # A marginal has dropped variables, whose names must not come to mean the one that is left.
        dropped = () if self.model is None else self.model.variables
        taken = {*self.variables, *dropped, *self.scope.parameters, *self.scope.definitions}
        if len(self.variables) == 1 and takes_one_number(function, taken):
            return of_one_number(function, self.variables[0])
        return function

    def _entropy(self) -> float:
        return float(special.entr(self.probabilities.clip(0, 1)).sum())

    def _expect(self, function: UserFunction) -> float:
        states, weights = self._quadrature()
        return self._average(function, states, function(states), weights)

    def _average(self, function: UserFunction, states: Array, values: Array, weights: Array) -> float:
        """The sum of a function's `values` by one rule, with a warning if the unresolved tail could change it."""
        function.require_finite(states, values, "Mend it, or leave such states out with given(condition).")
        counts = states.dtype.kind == "i"
        warn_of_tail(str(function), values, values, weights, self.error, self._accurate_tail, counts)
        return float(weights @ values)
