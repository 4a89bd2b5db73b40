"""The ODE comes to rest. Why does the population keep cycling, and at what period?"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import kolmogorov as kg

cases = {
    "Predators": (kg.example("predator_prey", N=3200, n=720, m=640), "n", 2.0),
    "Infected in an open SIR epidemic": (kg.example("open_sir", N=10_000, S=3667, I=720), "I", 0.5),
}
figure, axes = plt.subplots(2, 2, figsize=(12, 7), layout="constrained", width_ratios=(1.4, 1))
for (over_time, spectrum), (title, (model, name, step)) in zip(axes, cases.items(), strict=True):
    times = step * np.arange(1300)
    runs = kg.simulate(model, times, runs=30, seed=1)[name]
    over_time.plot(times[:400], runs[0, :400], color="#0072B2", linewidth=1, label="one run")
    kg.mean_field(model, times[:400]).plot(over_time, variables=name, label="ODE", color="#D55E00")
    over_time.set(title=title, ylabel="individuals")

    normal = kg.linear_noise(model)
    swings = runs[:, 276:] - normal.mean(name)
    cycles, power = signal.welch(swings, 1 / step, nperseg=512, detrend=False, return_onesided=False)
    shown = (cycles > 0) & (cycles < 3 / normal.period)
    omega = np.linspace(0, 6 * np.pi / normal.period, 400)
    predicted = normal.spectrum(omega, name)
    spectrum.plot(2 * np.pi * cycles[shown], power.mean(axis=0)[shown], ".", color="#0072B2", label="30 runs")
    spectrum.plot(omega, predicted, color="#D55E00", label="linear noise")
    spectrum.set(title="Their power spectrum", xlabel="angular frequency ω", ylabel="power")
    spectrum.legend(frameon=False)
    print(
        f"{title}: period {normal.period:.1f}; the spectrum peaks at {2 * np.pi / omega[predicted.argmax()]:.1f}"
    )
figure.savefig("cycles_from_noise.png", dpi=110)
