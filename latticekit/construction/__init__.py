"""The CBC loop, the correlation behind it, and the other searches."""
