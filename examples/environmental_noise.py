"""What does noise in the environment, not in the individuals, do to a population?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

figure, (growth, dying, plane) = plt.subplots(1, 3, figsize=(13.5, 4.4), layout="constrained")

# The same equation declines when read as Itô's and grows when read as Stratonovich's.
times = np.linspace(0, 1, 21) ** 2 * 10
for calculus, label in {"ito": "Itô", "stratonovich": "Stratonovich"}.items():
    model = kg.Diffusion(
        drift={"X": "0.1*X"},
        noise={"X": "0.6*X"},
        initial={"X": 1},
        domain={"X": (0, np.inf)},
        calculus=calculus,
    )
    solution = kg.solve(model, times, tol=1e-4)
    low, median, high = np.array([distribution.ppf([0.25, 0.5, 0.75]) for distribution in solution]).T
    colour = "#0072B2" if calculus == "ito" else "#D55E00"
    growth.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    growth.semilogy(times, median, color=colour, label=f"{label}: median and 50% band")
    print(f"{label}: at t = 10 the median is {median[-1]:.3f}")
growth.set(title="dX = 0.1 X dt + 0.6 X dW, read two ways", xlabel="time", ylabel="X", ylim=(0.1, 25))
growth.legend(frameon=False, loc="upper left")

# Near I = 0, log I drifts at beta N - mu - gamma - (sigma N)²/2, which is 5 - 5000 sigma².
sigmas, horizons, critical = np.linspace(0.02, 0.044, 13), [1, 5, 25], np.sqrt(0.001)
gone = [
    kg.solve(kg.example("noisy_sis", sigma=s), horizons, tol=1e-3).probability("I < 0.001") for s in sigmas
]
for horizon, share, colour in zip(
    horizons, np.transpose(gone), ("#0072B2", "#D55E00", "#009E73"), strict=True
):
    dying.plot(sigmas, share, "o-", color=colour, markersize=4, label=f"t = {horizon}")
dying.axvline(critical, color="0.45", linestyle="--", linewidth=1, label="threshold")
dying.set(title="Noise ends an infection with R0 > 1", xlabel="noise level sigma", ylabel="P(I < 0.001)")
dying.legend(frameon=False)
print(
    f"noisy_sis dies out above sigma = {critical:.4f}; at 0.04, P(I < 0.001) is {gone[10][-1]:.3f} by t = 25"
)

logistic = kg.Diffusion(
    drift={"r": "0.5*(1 - r)", "X": "X*(r - X/100)"},
    noise={"r": "0.3"},
    initial={"r": 1, "X": 50},
    domain={"X": (0, np.inf)},
)
distribution = kg.solve(logistic, 8, tol=1e-2).at(8)
distribution.plot(plane, kind="regions", label="diffusion, t = 8")
kg.linear_noise(logistic, 8).at(8).plot(plane, label="linear noise")
plane.set(title="Logistic growth, mean-reverting rate", xlabel="growth rate r")
print(f"Logistic growth: X = {distribution.mean('X'):.1f} ± {distribution.std('X'):.1f} at t = 8")
figure.savefig("environmental_noise.png", dpi=110)
