"""Samples from rebop, which shares no code with kolmogorov. Its models are written anew, by mass action."""

import numpy as np
import rebop

import kolmogorov as kg


def sis(N, beta, b, gamma):
    return {"S": int(N) - 2, "I": 2}, [(beta / N, ["S", "I"], ["I", "I"]), (b + gamma, ["I"], ["S"])]


def sir(N, beta, gamma, I0):
    start = {"S": int(N - I0), "I": int(I0)}
    return start, [(beta / N, ["S", "I"], ["I", "I"]), (gamma, ["I"], [])]


def competition(r1, r2, a11, a12, a21, a22):
    reactions = []
    for own, other, birth, crowding, rivalry in (("X1", "X2", r1, a11, a12), ("X2", "X1", r2, a22, a21)):
        # A pair of one species has the rate k X (X - 1), so k X² takes two reactions.
        reactions += [(birth, [own], [own, own]), (crowding, [own, own], [own]), (crowding, [own], [])]
        reactions += [(rivalry, [own, other], [other])]
    return {"X1": 50, "X2": 25}, reactions


SYSTEMS = {"sis": sis, "sir": sir, "competition": competition}


def samples(name, model, time, runs, seed):
    """Return runs of a catalogue model, with the parameters of `model`, at 0, half of `time` and `time`."""
    start, reactions = SYSTEMS[name](**model.parameters)
    system, random = rebop.Gillespie(), np.random.default_rng(seed)
    for reaction in reactions:
        system.add_reaction(*reaction)
    found = [system.run(start, time, 2, rng=random, var_names=model.variables) for _ in range(runs)]
    return kg.Samples.from_xarray(found)
