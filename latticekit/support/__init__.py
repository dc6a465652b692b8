"""What every layer needs and none is about: argument checks, compilation, SIMD, threads, memory and files."""
