"""Polynomials, coordinate maps and integration rules: arrays in, arrays out."""
