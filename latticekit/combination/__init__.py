"""Linear combinations of integrals. In each round, work is allocated to the terms, and each advances on its own."""
