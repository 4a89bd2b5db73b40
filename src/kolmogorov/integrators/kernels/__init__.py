"""The compiled loops of the integrators.

A kernel's cache on disk is renewed when a file in this folder changes, or `linalg.simd` or `linalg.compiling`.
So every function, record and constant that is compiled into a kernel must be defined in one of those places.
"""
