"""What "good" means: kernels, weights, and the spaces that they make."""
