"""From what system size do the ellipses of linear noise describe an endemic infection?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

figure, axes = plt.subplots(2, 2, figsize=(11.5, 8.5), layout="constrained")
for ax, size in zip(axes.flat, (20, 100, 1000), strict=False):
    model = kg.example("open_sis", Omega=size, S=2.5 * size, I=round(0.625 * size))
    normal = kg.linear_noise(model)
    # Once the infection is gone S grows without end, so the simulated chain gets a cap.
    capped = kg.Chain(
        model.events, initial=model.initial, parameters=model.parameters, limits={"S": 20 * size}
    )
    path = kg.simulate_paths(capped, 40, seed=2)[0]
    alive = path["I"] > 0
    ax.plot(path["S"][alive], path["I"][alive], color="0.75", linewidth=0.5, zorder=1, label="one run")
    normal.plot(ax, label="linear noise")
    if size == 20:
        exact = kg.quasi_stationary(model, "I == 0", tol=1e-6)
        exact.plot(ax, kind="regions", label="quasi-stationary")
        print(f"Omega = 20: total variation of linear noise {kg.distance(exact, normal):.2f}")
    displaced = model.replace(S=round(normal.mean("S") + normal.std("S")))
    orbit = kg.mean_field(displaced, np.linspace(0, 20, 400))
    orbit.plot(ax, kind="phase", nullclines=True, label="ODE", color="black", linewidth=1)
    low, high = ax.get_xlim()
    ax.set(
        title=f"Omega = {size}",
        xlabel="susceptible, S",
        ylabel="infected, I",
        xlim=(low, high + 0.45 * (high - low)),
    )
    print(f"Omega = {size}: I = {normal.mean('I'):.1f} ± {normal.std('I'):.1f}")

ax, lags = axes[1, 1], np.arange(0, 15, 0.25)
runs = kg.simulate(capped, np.arange(20, 140, 0.25), runs=40, seed=1)
swings = np.array([runs[name] - runs[name].mean() for name in "SI"])
for (i, j), colour in {(0, 0): "#0072B2", (1, 0): "#D55E00"}.items():
    seen = [np.mean(swings[i, :, k:] * swings[j, :, : swings.shape[2] - k]) for k in range(len(lags))]
    label = f"Cov({'SI'[i]}(t + τ), {'SI'[j]}(t))"
    ax.plot(lags, normal.cross_covariance(lags)[:, i, j], color=colour, label=label)
    ax.plot(lags, seen, ".", color=colour)
ax.axvline(normal.period, color="0.45", linestyle="--", linewidth=1, label=f"period {normal.period:.2f}")
ax.set(title="Omega = 1000: linear noise, and 40 runs (dots)", xlabel="lag τ", ylabel="cross-covariance")
ax.legend(frameon=False)
print(f"The fluctuations have period {normal.period:.3f}")
figure.savefig("open_sis_ellipses.png", dpi=110)
