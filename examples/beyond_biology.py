"""Does the same call serve physics, electronics, chemistry and finance?"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import kolmogorov as kg

figure, ((well, circuit), (reaction, market)) = plt.subplots(2, 2, figsize=(11.5, 8), layout="constrained")

model = kg.example("double_well")
kg.solve(model, [1, 20, 200]).plot(well)
well.set_title("Double well: mass leaks over the barrier")
print(f"Double well: mean time to cross {kg.first_passage(model, 'X >= 1').mean():.1f}")

model = kg.example("rlc_circuit", Q=4)
solution = kg.solve(model, [1.5, 3, 20], tol=1e-2)
for distribution in solution:
    distribution.plot(circuit, kind="regions", label=f"t = {distribution.time:g}")
kg.mean_field(model, np.linspace(0, 20, 300)).plot(
    circuit, kind="phase", label="ODE", color="black", linewidth=1
)
circuit.set(title="RLC circuit with a noisy source", xlabel="charge Q", ylabel="current I", xlim=(-3.4, 6))
print(
    f"Circuit: Var Q = {solution.var('Q')[-1]:.3f} at t = 20, and {kg.linear_noise(model).var('Q'):.3f} in steady state"
)

model = kg.example("brusselator")
distribution, normal = kg.solve(model, 15, tol=1e-2).at(15), kg.linear_noise(model, 15).at(15)
distribution.plot(reaction, kind="regions", label="diffusion")
normal.plot(reaction, label="linear noise")
reaction.set_title("Brusselator at t = 15")
print(f"Brusselator: total variation of linear noise {kg.distance(distribution, normal):.2f}")

distribution = kg.solve(kg.example("heston"), 1, tol=1e-2).at(1)
distribution.plot(market, variables="S", label="Heston")
price, steady = np.linspace(40, 190, 200), stats.lognorm(0.2, scale=100 * np.exp(0.05 - 0.02))
market.plot(price, steady.pdf(price), "--", color="#D55E00", label="constant volatility")
market.set(title="Heston's model after a year: a heavier left tail", xlabel="price S", xlim=(40, 190))
market.legend(frameon=False)
print(f"Heston: a call struck at 100 is worth {np.exp(-0.05) * distribution.mean('max(S - 100, 0)'):.1f}")
figure.savefig("beyond_biology.png", dpi=110)
