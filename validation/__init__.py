"""Solved distributions against Monte-Carlo histograms. Run it with `python -m validation`."""
