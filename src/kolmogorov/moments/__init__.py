"""The equations of the mean and the covariance, which `mean_field` and `linear_noise` share.

| Module | Job |
|---|---|
| `rate_equations`, `chains`, `diffusions`, `kinds` | a model as a drift and a noise on continuous states |
| `equations`, `resets` | the ODEs of the mean and the covariance, and their jumps at resets |
| `integration` | one pass of an ODE solver, with `steppers`, `switching`, `scales`, `stalls` and `growth` |
| `compiled`, `radau_stepper` | the equations as machine code, and a Radau method for long or stiff trajectories |
| `trajectory` | the moments at given times, with their error |
| `equilibrium`, `steady_state` | the stable equilibrium, and the fluctuations around it |
| `nullclines` | the drift in a plane, for plots |
"""
