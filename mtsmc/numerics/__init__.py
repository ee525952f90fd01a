"""Numerical blocks that the sampler and the filters share: random numbers and linear algebra."""
