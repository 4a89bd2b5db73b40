"""Which rate equations each kind of model has."""

from kolmogorov.errors import InputError
from kolmogorov.models.base import Model, require_model
from kolmogorov.models.chain import Chain
from kolmogorov.models.diffusion import Diffusion
from kolmogorov.moments.chains import ChainRateEquations
from kolmogorov.moments.diffusions import DiffusionRateEquations
from kolmogorov.moments.rate_equations import RateEquations


def rate_equations_of(model: Model | None, question: str) -> RateEquations:
    """Return the rate equations of a model, or refuse the `question` for one that has none."""
    model = require_model(model)
    if isinstance(model, Diffusion):
        return DiffusionRateEquations(model)
    if not isinstance(model, Chain):
        raise InputError(
            f"{question} needs continuous time, and this chain moves in steps. Give the chain that "
            ".discrete(dt) was called on; for Wright-Fisher, give the diffusion example('kimura')."
        )
    if model.stoichiometry is None:
        raise InputError(
            f"{question} needs rates as functions of the counts, and a matrix has none. "
            "Write the chain as events, or use solve."
        )
    return ChainRateEquations(model)
