"""The search for a posterior's modes: climbs, their Laplace approximations, and checks."""
