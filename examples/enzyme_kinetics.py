"""When may an enzyme's three reactions be replaced by the Michaelis–Menten rate?"""

import matplotlib.pyplot as plt

import kolmogorov as kg

values = {"k_on": 0.1, "k_off": 1, "k_cat": 1, "enzymes": 2}
full = kg.Chain(
    {"binding": "E + S <-> C; k_on, k_off", "catalysis": "C -> E + P; k_cat"},
    parameters=values,
    initial={"E": "enzymes", "S": 60, "C": 0, "P": 0},
    kinetics="mass_action",
)
reduced = kg.Chain(
    {"conversion": "S -> P; k_cat*enzymes*S/(K_M + S)"},
    parameters=values,
    definitions={"K_M": "(k_off + k_cat)/k_on"},
    initial={"S": 60, "P": 0},
)

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for panel, enzymes in zip(axes, [2, 40], strict=True):
    time = 40 / enzymes
    exact = kg.solve(full.replace(enzymes=enzymes), time)[0].marginal("P")
    approximate = kg.solve(reduced.replace(enzymes=enzymes), time)[0].marginal("P")
    exact.plot(panel, label="Mass action")
    approximate.plot(panel, label="Michaelis–Menten rate")
    panel.set(title=f"{enzymes} enzymes, 60 molecules of substrate, t = {time:g}")
    print(
        f"{enzymes} enzymes: mean product {exact.mean('P'):.1f}, and {approximate.mean('P'):.1f} when reduced"
    )
figure.savefig("enzyme_kinetics.png", dpi=110)
