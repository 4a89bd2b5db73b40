"""Checked syntax trees as machine code, for the simulators and the ODE solver."""
