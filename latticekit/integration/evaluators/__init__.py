"""One module for each way to call an integrand. An evaluator sums a range of points for some shifts."""
