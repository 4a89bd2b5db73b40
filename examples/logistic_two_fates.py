"""Two birth-death chains share the logistic ODE. Do they share a fate?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

figure, (means, sizes, survival) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
times, long_times = np.linspace(0, 8, 81), np.logspace(1, 6, 120)
for name, colour, dashes in (("logistic_a", "#0072B2", "-"), ("logistic_b", "#D55E00", "--")):
    model = kg.example(name)
    style = {"label": name, "color": colour}
    kg.mean_field(model.replace(X=1), times).plot(means, linestyle=dashes, linewidth=2.5, **style)

    alive = kg.quasi_stationary(model, "X == 0")
    alive.plot(sizes, **style)

    end = kg.extinction(model, "X")
    survival.semilogx(long_times, end.sf(long_times), **style)
    print(f"{name}: variance {alive.var():.2f} while alive, mean time to extinction {end.mean():,.0f}")

means.set_title("One ODE")
sizes.set_title("Two quasi-stationary distributions")
survival.set(title="Two lifetimes", xlabel="time", ylabel="probability of survival")
survival.legend(frameon=False)
figure.savefig("logistic_two_fates.png", dpi=110)
