"""The parts of `sweep`: its grid of parameters, the workers that ask the question, and the array of answers."""
