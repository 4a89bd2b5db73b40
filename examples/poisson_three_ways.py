"""Do fixed steps, waiting times and leaps all simulate the Poisson process?"""

import matplotlib.pyplot as plt

import kolmogorov as kg

poisson = kg.example("poisson", r=1)
exact = kg.solve(poisson, 10)
ways = {
    "Fixed steps, dt = 0.25": (poisson.discrete(0.25), {}),
    "Exponential waiting times": (poisson, {}),
    "Poisson leaps, dt = 2": (poisson, {"method": "leap", "dt": 2}),
}
figure, axes = plt.subplots(2, 3, figsize=(12, 6), layout="constrained", sharey="row")
for (top, bottom), (title, (model, options)) in zip(axes.T, ways.items(), strict=True):
    kg.simulate_paths(model, 10, runs=4, seed=1, **options).plot(top, linewidth=1.3)
    top.set(title=title, yticks=range(0, 20, 5))

    samples = kg.simulate(model, 10, runs=20_000, seed=1, **options)
    samples.plot(bottom, label="20,000 runs")
    exact.plot(bottom, label="Poisson distribution")

    # A step holds one event at most, which costs variance. A leap is exact while the rate is constant.
    verdict = "passes" if kg.validate(poisson, samples).passed else "is rejected"
    print(f"{title}: mean {samples.mean()[0]:.2f}, variance {samples.var()[0]:.2f}; {verdict}")
figure.savefig("poisson_three_ways.png", dpi=110)
