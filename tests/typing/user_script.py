"""What a type checker knows about a user's script. `make check` runs mypy on it; it is never executed."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import assert_type

import numpy as np
from numpy.typing import NDArray

import kolmogorov as kg


def models(name: str) -> None:
    assert_type(kg.example("sis", beta=2), kg.Chain)
    assert_type(kg.example("kimura"), kg.Diffusion)
    assert_type(kg.example(name), kg.Chain | kg.Diffusion)
    assert_type(kg.example("sis").diffusion(), kg.Diffusion)
    assert_type(kg.example("sis").discrete(0.01), kg.DiscreteChain)
    assert_type(kg.example("sis").replace(N=50), kg.Chain)
    assert_type(kg.load_model(Path("model.toml")), kg.Chain | kg.Diffusion)
    assert_type(kg.Chain(["-> X; k", "X -> ; X"], initial={"X": 0}, parameters={"k": 2}), kg.Chain)
    assert_type(kg.Diffusion(drift={"X": "-X"}, noise={"X": 1}, initial={"X": 0.5}), kg.Diffusion)


def questions(model: kg.Model) -> None:
    solution = assert_type(kg.solve(model, [1, 2]), kg.Solution)
    assert_type(solution[-1], kg.Distribution)
    assert_type(kg.stationary(model, cells=(80, 60)), kg.Distribution)
    assert_type(kg.quasi_stationary(model, "I == 0").decay_rate, float)
    assert_type(kg.extinction(model, "I"), kg.Passage)
    assert_type(kg.first_passage(model, "I >= 9", unless="I == 0").probability, float)
    assert_type(kg.generator(model), kg.Matrix)
    assert_type(kg.distance(solution[0], solution[1]), float)
    assert_type(kg.distance(solution, solution[1]), NDArray[np.float64])
    samples = assert_type(kg.simulate(model, np.linspace(0, 5), seed=np.random.default_rng(1)), kg.Samples)
    assert_type(kg.validate(model, samples).passed, bool)
    assert_type(kg.read_samples("runs.csv", model=model), kg.Samples)
    assert_type(kg.load("saved.npz"), kg.Result)


def ordinary_use() -> None:
    sis = kg.example("sis")
    print(kg.solve(kg.example("sis"), [1, 2]).mean("I")[0] + 1)
    print(kg.solve(sis, 5).at(5).probability("I == 0") < 0.5, kg.solve(sis, range(3)).error.max())
    print(round(kg.stationary(sis).mean("I"), 2), round(kg.extinction(sis, "I").mean(), 2))
    print(kg.stationary(sis).cdf([1, 2])[0], round(kg.stationary(sis).cdf(1), 2))
    print(kg.linear_noise(sis, [1, 2]).at(2).std("I"), kg.linear_noise(sis).mean("I"))
    print(kg.mean_field(sis, np.arange(5)).mean("I"), [each.time for each in kg.solve(sis, (1.5, 2))])
    kg.solve(sis.starting_from(kg.solve(sis, 1)[-1]), 2).plot().set_title("SIS")
    kg.validate(kg.stationary(sis), np.zeros(10))
    kg.validate(kg.extinction(sis, "I"), [1.0, 2.0], censored=[False, True])
    kg.save(kg.solve(sis, 1), Path("saved.npz"))
    with ThreadPoolExecutor() as pool:
        kg.sweep(lambda chain: kg.solve(chain.diffusion(), 1), sis, {"N": range(50, 60)}, executor=pool)


def mistakes(model: kg.Model) -> None:
    kg.slove(model, [1, 2])  # type: ignore[attr-defined]
    kg.solve("sis", [1, 2])  # type: ignore[arg-type]
    kg.solve(model, "10")  # type: ignore[arg-type]
    kg.solve(model, [1, 2], tolerance=1e-6)  # type: ignore[call-arg]
    kg.solve(model, [1, 2]).maen("I")  # type: ignore[attr-defined]
    kg.example("kimura").discrete(0.01)  # type: ignore[attr-defined]
