"""Learning with Gaussian kernels over continuous states."""
