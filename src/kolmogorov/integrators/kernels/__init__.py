"""The compiled loops of the integrators."""
