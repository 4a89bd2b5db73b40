"""Do the discrete chain, the chain, the diffusion and the ODE agree on an epidemic among 100 people?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

sis = kg.example("sis")
times = np.linspace(0, 25, 101)
chain = kg.solve(sis, times)
stepped = kg.solve(sis.discrete(0.01), times)
diffusion = kg.solve(sis.diffusion(), times)
ode = kg.mean_field(sis, times)

figure, (over_time, snapshot, means) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
chain.plot(over_time)
ode.plot(over_time, label="ODE")
over_time.set(title="Two peaks: extinct or endemic", ylabel="infected")

chain.at(10).plot(snapshot, label="chain, Q")
stepped.at(10).plot(snapshot, label="discrete chain, P(0.01)", linestyle=":")
diffusion.at(10).plot(snapshot, label="diffusion")
ode.at(10).plot(snapshot, label="ODE")
snapshot.set(
    title="The distribution at t = 10", yscale="log", ylim=(1e-4, 1), xlim=(-3, 90), xlabel="infected"
)

chain.plot(means, kind="mean", label="chain, Q")
stepped.plot(means, kind="mean", label="discrete chain, P(0.01)", linestyle=":")
diffusion.plot(means, kind="mean", label="diffusion")
ode.plot(means, label="ODE", linestyle="--")
means.set(title="The mean stays below the ODE", ylabel="mean number infected")
figure.savefig("sis_four_ways.png", dpi=110)

day10 = chain.at(10)
for name, other in {"P(0.01)": stepped, "diffusion": diffusion}.items():
    print(f"Total variation from the chain at t = 10, {name}: {kg.distance(day10, other.at(10)):.2g}")

# The moments are the derivatives of the generating function E[exp(s I)] at s = 0.
h = 1e-5
left, middle, right = day10.mgf([-h, 0, h])
print(f"E[I]  = {day10.mean('I'):.4f}; from the generating function {(right - left) / (2 * h):.4f}")
print(f"E[I²] = {day10.moment(2):.2f}; from the generating function {(right - 2 * middle + left) / h**2:.2f}")
