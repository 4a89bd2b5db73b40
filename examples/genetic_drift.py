"""Is Kimura's diffusion good enough for genetic drift among 100 diploid individuals?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

N, times = 100, [10, 50, 200]
chain = kg.solve(kg.wright_fisher(N, copies=N), times)
diffusion = kg.solve(kg.example("kimura", N=N), times)
runs = kg.simulate(kg.example("kimura", N=N), times, runs=10_000, seed=1, dt=0.05)

figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
copies, edges = np.arange(5, 2 * N, 10), np.linspace(0, 1, 41)
for ax, t, x in zip(axes.flat, times, runs["X"].T, strict=False):
    free = x[(x > 0) & (x < 1)]
    heights = np.histogram(free, edges)[0] / len(x) / np.diff(edges)
    ax.stairs(heights, edges, fill=True, color="0.85", label="10,000 paths")
    ax.plot(copies / (2 * N), 2 * N * chain.at(t).pmf(copies), "o", color="#D55E00", label="Wright–Fisher")
    diffusion.at(t).plot(ax, label="Kimura")
    ax.set(title=f"Generation {t}", xlabel="allele frequency", ylim=(0, 1.45 * heights.max()))
    fixed = chain.at(t).pmf(2 * N), diffusion.at(t).probability("X == 1"), np.mean(x == 1)
    print("Fixed by t = {}: Wright–Fisher {:.4f}, Kimura {:.4f}, paths {:.4f}".format(t, *fixed))


def fixation(model, top):
    name = model.variables[0]
    return kg.first_passage(model, f"{name} == {top}", unless=f"{name} == 0").probability


# Fitnesses 1, 1 + s and 1 + 2s make the diffusion's drift s X (1 - X).
ax, s = axes[1, 1], np.linspace(-0.01, 0.03, 9)
for start, colour in {0.5: "#0072B2", 0.1: "#D55E00", 0.02: "#009E73"}.items():
    exact = [fixation(kg.wright_fisher(N, copies=round(2 * N * start), s=2 * each), 2 * N) for each in s]
    limit = [fixation(kg.example("kimura", N=N, X=start, s=each), 1) for each in s]
    ax.plot(s, exact, "o", color=colour)
    ax.plot(s, limit, color=colour, label=f"from {start}")
ax.set(
    title="Fixation: Wright–Fisher (dots) and Kimura", xlabel="selection s", ylabel="probability of fixation"
)
ax.locator_params(axis="x", nbins=5)
ax.legend(frameon=False)
figure.savefig("genetic_drift.png", dpi=110)
