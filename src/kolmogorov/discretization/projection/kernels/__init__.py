"""The compiled loops of the finite state projection."""
