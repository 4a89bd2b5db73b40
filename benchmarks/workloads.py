"""The models that are timed."""

from typing import NamedTuple

import kolmogorov as kg


class Workload(NamedTuple):
    """`box` caps the variables for the peers, where the chain has no end. It loses less than 1e-10."""

    model: kg.Chain
    t: float
    box: tuple | None = None


def sis(size):
    return kg.example("sis", N=size, beta=3, b=0, gamma=1, I=size // 100)


def over_time():
    return {
        "sis": Workload(sis(10_000), 10),
        "sir": Workload(kg.example("sir", N=500, I0=5), 10),
        "competition": Workload(kg.example("competition"), 5, (149, 99)),
        "predator_prey": Workload(kg.example("predator_prey", N=400, n=80, m=80), 200),
        "toggle_switch": Workload(kg.example("toggle_switch"), 288_000, (114, 104)),
        "schlogl": Workload(kg.example("schlogl"), 10, (899,)),
        "michaelis_menten": Workload(kg.example("michaelis_menten"), 7),
    }


def other_kinds():
    """Jumps of more than one, a conserved total of three, and fast and slow variables together."""
    bursts = kg.Chain(
        ["-> 5 X; 40", "X -> ; X", "2 X -> Y; 0.001*X*(X - 1)", "Y -> ; 0.5*Y"], initial={"X": 0, "Y": 0}
    )
    sirs = kg.Chain(
        ["S + I -> 2 I; 4*S*I/400", "I -> R; I", "R -> S; 2*R"], initial={"S": 390, "I": 10, "R": 0}
    )
    switching = kg.Chain(
        ["A -> B; 300*A", "B -> A; 200*B", "-> A; 20", "B -> ; 0.5*B"], initial={"A": 0, "B": 0}
    )
    return {
        "bursts": Workload(bursts, 10, (340, 125)),
        "sirs": Workload(sirs, 10),
        "fast and slow": Workload(switching, 5, (75, 95)),
    }


def repressilator():
    events = [f"-> X{k}; 100/(1 + 20*X{(k + 1) % 3}^6)" for k in range(3)]
    events += [f"X{k} -> ; X{k}" for k in range(3)]
    return kg.Chain(events, initial={"X0": 21, "X1": 0, "X2": 0})


def transcription():
    """Goutsias's model of a gene that its own dimer regulates."""
    return kg.Chain(
        [
            "RNA -> RNA + M; 0.043*RNA",
            "M -> ; 0.0007*M",
            "DNA1 -> DNA1 + RNA; 0.0715*DNA1",
            "RNA -> ; 0.0039*RNA",
            "DNA + D -> DNA1; 1.2e7/A*DNA*D",
            "DNA1 -> DNA + D; 0.4791*DNA1",
            "DNA1 + D -> DNA2; 1.2e5/A*DNA1*D",
            "DNA2 -> DNA1 + D; 8.765e-12*DNA2",
            "2 M -> D; 5e7/A*M*(M - 1)/2",
            "D -> 2 M; 0.5*D",
        ],
        parameters={"A": 6.0221415e8},
        initial={"M": 2, "D": 6, "RNA": 0, "DNA": 2, "DNA1": 0, "DNA2": 0},
    )
