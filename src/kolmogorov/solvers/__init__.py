"""The questions, answered for each kind of model: discretize, solve, wrap."""
