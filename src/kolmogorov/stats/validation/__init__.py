"""The parts of `validate`: samples and the exact distribution on common cells, and the tests on those."""
