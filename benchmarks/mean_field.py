"""Stiff rate equations against libroadrunner, from the same SBML file and at the same accuracy."""

import tempfile
from pathlib import Path

import antimony
import numpy as np
import roadrunner

import kolmogorov as kg
from benchmarks.timing import median_time, table

OUTPUT_TIMES = 101
# libroadrunner's tolerance is for one step, and ours for the whole path. This gives it a like error.
PEER_TOLERANCE = 1e-10
LARGEST_GAP = 1e-5

# Each model in Antimony, and its last time.
WORKLOADS = {
    "Robertson": (
        "A => B; 0.04*A\nB => C; 3e7*B*B/N\nB => A; 1e4*B*C/N\nN = 1e9; A = N; B = 0; C = 0",
        1e5,
    ),
    "Oregonator": (
        "Y => X; 1.28*Y\nX + Y => ; 2.4e-3*X*Y\nX => 2 X + 2 Z; 33.6*X\n2 X => ; 3e-6*X*X\n"
        "Z => Y; 0.5*Z\nZ => ; 0.5*Z\nX = 500; Y = 1000; Z = 2000",
        100.0,
    ),
    "fast binding": (
        "E + S => C; 1e4*E*S\nC => E + S; 1e6*C\nC => E + P; 0.1*C\nE = 100; S = 10000; C = 0; P = 0",
        2000.0,
    ),
}


def as_sbml(text):
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(text)
    return antimony.getSBMLString(antimony.getMainModuleName())


def measure(text, last_time):
    """Return our seconds, the peer's, and the largest gap between the paths relative to each variable's peak."""
    sbml = as_sbml(text)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.xml")
        path.write_text(sbml)
        model = kg.load_model(path)
    times = np.linspace(0, last_time, OUTPUT_TIMES)
    runner = roadrunner.RoadRunner(sbml)
    runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = PEER_TOLERANCE
    runner.integrator.maximum_num_steps = 10**7

    def peer():
        runner.reset()
        return np.array(runner.simulate(0, last_time, OUTPUT_TIMES, list(model.variables)))

    our_seconds, ours = median_time(lambda: kg.mean_field(model, times, progress=False))
    peer_seconds, theirs = median_time(peer)
    return our_seconds, peer_seconds, float((np.abs(ours.mean() - theirs) / theirs.max(axis=0)).max())


def run() -> bool:
    rows = []
    for name, workload in WORKLOADS.items():
        ours, peer, gap = measure(*workload)
        rows.append([name, ours, peer, ours / peer, gap])
    table("Stiff mean fields", ["Model", "Ours, s", "libroadrunner, s", "Ours ÷ peer", "Gap"], rows)
    return all(row[-1] <= LARGEST_GAP for row in rows)
