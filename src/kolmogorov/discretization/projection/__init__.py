"""Finite sets of states that stand for a chain.

| Job | Files |
|---|---|
| List the states that can be reached, with their generator | `reachability`, `regions` |
| Follow a distribution over time | `spaces`, with `pilot_paths` and `escape` |
| Truncate to boxes, for the long run | `boxes`, `centred`, `volume` |
| Look beyond a box | `drift_analysis`, with `mean_drift`, `rays`, `cells` and `invariants` |
"""
