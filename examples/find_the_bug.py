"""My own Gillespie simulator gives plausible epidemics. Is it right?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg


def gillespie(random, end, mended):
    """Return the number infected at time `end`, in SIS with N = 20, beta = 1 and gamma = 0.5."""
    t, infected = 0.0, 5
    while infected:
        up, down = infected * (20 - infected) / 20, 0.5 * infected
        t += random.exponential(1 / (up + down))
        if mended and t > end:
            break
        infected += 1 if random.random() < up / (up + down) else -1
        if t > end:  # The bug: the event that falls after the end has already been applied.
            break
    return infected


model = kg.example("sis", N=20, I=5)
figure, axes = plt.subplots(1, 2, figsize=(11.5, 5.2), layout="constrained")
for ax, mended in zip(axes, (False, True), strict=True):
    random = np.random.default_rng(1)
    samples = kg.Samples(1, {"I": [gillespie(random, 1, mended) for _ in range(20_000)]})
    report = kg.validate(model, samples)
    report.plot(ax)
    ax.set_title(f"{'Mended' if mended else 'One event too many'}. {ax.get_title()}")
    print(report, end="\n\n")
figure.savefig("find_the_bug.png", dpi=110)
