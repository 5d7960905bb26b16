"""Kernels, the posterior and its derivatives, training, and GPBlock."""
