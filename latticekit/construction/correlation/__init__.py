"""The score of every candidate at once, by FFT: the passes, their layout, and where their arrays lie."""
