"""Who sums which range of points: threads, devices, or the workers of an executor."""
