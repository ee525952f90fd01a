"""Every speed target, each as a ratio taken in this run: python -m benchmarks.speed"""

from benchmarks.harness import reporting
from benchmarks.speed import estimation, ideas, likelihoods, scaling

SECTIONS = (
    *likelihoods.SECTIONS,
    estimation.accuracy,
    estimation.whole_rbc,
    estimation.blackjax,
    estimation.since_the_release,
    scaling.cores,
    scaling.tenfold,
    estimation.automatic_psi,
    ideas.sampler_ideas,
    ideas.cross_fitting,
)

if __name__ == "__main__":
    reporting.main("speed", __doc__, {section.__name__: section for section in SECTIONS})
