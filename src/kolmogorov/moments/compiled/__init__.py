"""The equations as machine code, and the solver that runs on it, for paths that take many steps."""
