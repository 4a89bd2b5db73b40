"""The parts of `validate`: samples and law on common cells, and the tests on those."""
