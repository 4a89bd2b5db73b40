"""Distances between distributions, and tests of samples against them."""
