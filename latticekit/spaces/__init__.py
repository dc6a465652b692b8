"""What "good" means: kernels, weights, and the squared worst-case error of a given rule."""
