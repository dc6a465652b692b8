"""Where work can run: threads, the workers of an executor, and CUDA devices."""
