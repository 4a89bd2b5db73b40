"""How many people does an SIR epidemic with R0 = 2 reach?"""

import matplotlib.pyplot as plt
import numpy as np

import kolmogorov as kg

sir = kg.example("sir")
ode = kg.mean_field(sir, np.linspace(0, 40, 400))
figure, (joint, sizes) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")

kg.solve(sir, 4).plot(joint)
ode.plot(joint, kind="phase", label="orbit of the ODE")
joint.set(title="The joint distribution at t = 4", xlabel="susceptible", ylabel="infected", xlim=(0, 100))

# The limit of long times is the distribution of the final state.
final = kg.stationary(sir)
reached = np.arange(2, 101)
sizes.bar(reached, final.marginal("S").pmf(100 - reached), width=1, color="#0072B2", label="chain")
sizes.axvline(ode.mean("N - S")[-1], color="#D55E00", linestyle="--", label="ODE")
sizes.set(title="The final size has two peaks", xlabel="people ever infected, of 100", ylabel="probability")
sizes.legend(frameon=False)
figure.savefig("sir_final_size.png", dpi=110)

print(f"A minor outbreak (30 or fewer): probability {final.probability('N - S <= 30'):.3f}")
print(f"A major one reaches {final.given('N - S > 30').mean('N - S'):.1f} on average")
print(f"The ODE reaches {ode.mean('N - S')[-1]:.1f}")
