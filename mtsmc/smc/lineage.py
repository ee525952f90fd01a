"""Monte Carlo errors from a single run, by following families of particles.

Particles that share an ancestor are dependent, and families are nearly independent. So the
variance of the log evidence is that of the families' total weights (Chan and Lai, 2013), and the
error of a mean is a clustered standard error. Families die out, so new ones are founded when few
are left, and errors are measured over the generation before (a lag, as in Olsson and Douc, 2019).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

# The sum of the families' squared weights at which about 30 of them are left.
_CONCENTRATED = 0.03


class Generation(NamedTuple):
    labels: Array  # each particle's founder
    founding_weights: Array  # by founder

    def totals(self, values: Array) -> Array:
        return jnp.zeros_like(values).at[self.labels].add(values)


class Lineage(NamedTuple):
    elder: Generation
    younger: Generation
    clustered: Array  # the variance of the log evidence, from the families
    independent: Array  # what it would be if moves made all particles independent

    @property
    def variance(self) -> Array:
        return jnp.maximum(self.clustered, self.independent)

    @property
    def host_variance(self) -> float:
        """The same outside a program, where `variance` would compile one."""
        return max(float(self.clustered), float(self.independent))


def found(weights: Array) -> Lineage:
    """Every particle as a family of its own."""
    generation = Generation(jnp.arange(len(weights)), weights)
    return Lineage(generation, generation, jnp.zeros(()), jnp.zeros(()))


def of_families(labels: Any, weights: Any, variance: float = 0.0) -> Lineage:
    """On the host: these families, founded now, with this variance of the evidence so far."""
    labels = np.unique(labels, return_inverse=True)[1]
    families = Generation._make((labels, np.bincount(labels, weights, len(weights))))
    return Lineage._make((families, families, np.array(variance), np.array(variance)))


def reweight(lineage: Lineage, before: Array, after: Array) -> Lineage:
    """Add the variance of one correction step."""
    elder = lineage.elder
    drift, change = elder.totals(before) - elder.founding_weights, elder.totals(after - before)
    return lineage._replace(
        clustered=lineage.clustered + jnp.sum(change * (change + 2 * drift)),
        independent=lineage.independent + jnp.sum((after - before) ** 2),
    )


def widen(lineage: Lineage, bias: Array) -> Lineage:
    """Add a possible bias to the error. Biases have one sign, so they do not add in squares."""
    more = bias * (bias + 2 * jnp.sqrt(lineage.variance))
    return lineage._replace(
        clustered=lineage.clustered + more, independent=lineage.independent + more
    )


def inherit(lineage: Lineage, ancestors: Array, weights: Array) -> Lineage:
    """Follow the particles through selection; `weights` are those before it."""
    renew = jnp.sum(lineage.younger.totals(weights) ** 2) > _CONCENTRATED

    def follow(kept: Generation, renewed: Generation) -> Generation:
        labels, founding = (jnp.where(renew, *pair) for pair in zip(renewed, kept, strict=True))
        return Generation(labels[ancestors], founding)

    return lineage._replace(
        elder=follow(lineage.elder, lineage.younger),
        younger=follow(lineage.younger, found(weights).younger),
    )


def variance_of_mean(values: Array, weights: Array, labels: Array) -> Array:
    """The Monte Carlo variance of the weighted mean of `(N, m)` values, for each column."""
    terms = weights[:, None] * (values - weights @ values)
    by_family = jnp.zeros_like(terms).at[labels].add(terms)
    return jnp.maximum(jnp.sum(by_family**2, axis=0), jnp.sum(terms**2, axis=0))
