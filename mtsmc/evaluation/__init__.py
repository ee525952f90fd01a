"""From a user's prior and likelihoods to the batched log-densities that the sampler sees."""
