"""Construction of generating vectors. `build` checks a request, and a search runs it through the one CBC `loop`."""
