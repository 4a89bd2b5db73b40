"""Among 1000 people, do simulated paths stay inside the bands that linear noise predicts?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

models = {
    "SIS, N = 1000, R0 = 3": (kg.example("sis", N=1000, beta=3, gamma=1, b=0, I=10), 8),
    "Seasonal SIS, N = 1000": (kg.example("seasonal_sis", N=1000, I=100), 30),
}
figure, axes = plt.subplots(1, 2, figsize=(12, 4.6), layout="constrained")
for ax, (title, (model, end)) in zip(axes, models.items(), strict=True):
    times = np.linspace(0, end, 161)
    exact, normal = kg.solve(model, times), kg.linear_noise(model, times)
    exact.plot(ax, kind="bands", label="exact")
    normal.plot(ax, kind="bands", label="linear noise", fill=False, color="black", linewidth=1)
    kg.simulate_paths(model, end, runs=2, seed=1).plot(ax, label="Gillespie")
    kg.simulate_paths(model.diffusion(), end, runs=2, seed=2, dt=0.01).plot(ax, label="Euler–Maruyama")
    ax.set(title=title, ylabel="infected", xlim=(0, end), ylim=(0, None))

    gaps = kg.distance(exact, normal)
    print(f"{title}: total variation of linear noise {gaps.max():.3f} at worst, {gaps[-1]:.3f} at t = {end}")
figure.savefig("sis_paths_and_bands.png", dpi=110)
