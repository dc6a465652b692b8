"""From the unit cube to the domain of the integrand: a chain of maps, each in a file of its own."""
