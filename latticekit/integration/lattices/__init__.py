"""Where the generating vectors of an integration come from."""
