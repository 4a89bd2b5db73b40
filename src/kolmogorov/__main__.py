"""`python -m kolmogorov`."""

from kolmogorov.cli import main

main()
