"""The questions for a model whose states are counts."""
