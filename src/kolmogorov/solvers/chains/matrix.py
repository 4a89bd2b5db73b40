"""The generator of a chain on all the states that it can reach."""

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.regions import reachable_region, whole_generator
from kolmogorov.errors import InputError
from kolmogorov.linalg.generators import Generator
from kolmogorov.models.chain import event_chain
from kolmogorov.models.counts import CountModel


def generator(model: CountModel, time: float) -> tuple[Generator, Array]:
    """Return the generator with the rates at `time`, and its n × d states."""
    chain = event_chain(model)
    if chain is None:
        whole = whole_generator(model)
        return whole, np.arange(whole.size)[:, None]
    seeds = model.initial_distribution().states
    if chain.reset_rules and model.start is None:
        seeds = chain.reset_rules.at_start(seeds)
    region = reachable_region(chain, seeds, times=[time])
    if not region.closed:
        raise InputError("The chain's rates overflow before its states end. Cap its variables with limits=.")
    return region.generator, region.states
