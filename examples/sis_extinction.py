"""How long does an endemic infection last, and can the diffusion be trusted to say?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

sis = kg.example("sis")
figure, (endemic, by_size, by_r0) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
for r0 in (1.1, 1.5, 2, 3):
    kg.quasi_stationary(sis.replace(beta=r0 / 2), "I == 0").plot(endemic, label=f"R0 = {r0}")
endemic.set(
    title="The quasi-stationary distribution, N = 100", xlabel="infected", xlim=(0, 90), ylim=(0, 0.09)
)


def decades(size, r0):
    """log10 of the mean time to extinction from the endemic level, for the chain and for its diffusion."""
    chain = sis.replace(N=size, beta=r0 / 2, I=round(size * (1 - 1 / r0)))
    return [kg.extinction(model, "I").log_mean() / np.log(10) for model in (chain, chain.diffusion())]


def draw(ax, x, found, colour, label):
    ax.plot(x, found[:, 0], "o-", color=colour, markersize=4, label=f"chain, {label}")
    ax.plot(x, found[:, 1], "--", color=colour, label=f"diffusion, {label}")
    ax.set_ylabel("log10 of the mean time to extinction")
    ax.legend(frameon=False)


sizes = [10, 25, 50, 75, 100]
for r0, colour in {1.5: "#0072B2", 3: "#D55E00", 6: "#009E73"}.items():
    found = np.array([decades(size, r0) for size in sizes])
    draw(by_size, sizes, found, colour, f"R0 = {r0}")
    print(f"N = 100, R0 = {r0}: chain {10 ** found[-1, 0]:.3g}, diffusion {10 ** found[-1, 1]:.3g}")
by_size.set(xlabel="N", title="The time grows exponentially with N")

r0s = [1.1, 1.5, 2, 3, 4, 6, 8]
draw(by_r0, r0s, np.array([decades(50, r0) for r0 in r0s]), "#0072B2", "N = 50")
by_r0.set(xlabel="R0", title="The diffusion holds only near R0 = 1")
figure.savefig("sis_extinction.png", dpi=110)
