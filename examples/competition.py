"""The ODE says that two competitors coexist. Which one dies out first?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

model = kg.example("competition")
figure, (plane, ends) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained", width_ratios=(1.2, 1))

joint = kg.solve(model, 10).at(10)
joint.plot(plane)
joint.plot(plane, kind="regions")
orbit = kg.mean_field(model.replace(X1=10, X2=3), np.linspace(0, 15, 200))
orbit.plot(plane, kind="phase", nullclines=True, label="an orbit of the ODE", color="black")
plane.set(title="The joint distribution at t = 10", xlim=(0, 115), ylim=(-0.5, 60))

first = kg.first_passage(model, "X1 == 0 or X2 == 0")
for lost, left in (("X2", "X1"), ("X1", "X2")):
    chance = first.exit.probability(f"{lost} == 0")
    label = f"{left}, if {lost} dies out first (probability {chance:.5f})"
    first.exit.given(f"{lost} == 0").plot(ends, variables=left, label=label)
    print(f"{lost} dies out first with probability {chance:.6g}")
ends.set(title="The survivor at that moment", xlabel="size of the survivor", ylim=(0, 0.08))
print(f"The two coexist for a mean time of {first.mean():.4g}")
figure.savefig("competition.png", dpi=110)
