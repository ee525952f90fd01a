"""Every number on which `sample` bases a choice or a warning.

None depends on a clock: work is counted in *elements*, the numbers that a program computes. A leg's
*length* is `∫ sd(Δ) dφ`, for the log weight Δ of the whole way, and is about 0.7 for each stage.
Judge a change with `benchmarks.generated`, on new seeds.
"""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Policy:
    # ---- Where a later leg starts
    num_probes: int = 100  # particles from which a length is predicted
    num_snapshots: int = 10  # stages of the first leg that are kept as possible starts
    snapshot_spacing: float = 1.8  # the least ratio of their temperatures
    short_path: float = 0.6  # one stage: no start can do better
    long_path: float = 5.0  # beside this the probes cost little, so all starts are tried
    clearly_longer: float = 1.4  # the warmest start wins within this: predictions flatter cold ones
    most_widening: float = 1000.0  # of a swarm's variance, in a prediction

    # ---- Whether an optional rung pays
    pilot_size: int = 32  # particles in a first, cheap estimate of the direct leg's cost
    skip_margin: float = 2.0  # by which compiling must exceed that estimate, to need no second
    statement_cost: float = 4e7  # elements that take as long as compiling one statement
    last_stage_length: float = 2.0  # what a leg's longer last stage costs
    length_from_modes: float = 1.2  # the most that a leg costs, if it can start at its modes
    clearly_cheaper: float = 0.8  # the share of the cost that a rung must get below

    # ---- A short leg, which cannot lag, makes few moves
    short_share: float = 0.75  # of the ESS, that it keeps for the whole way
    noisy_share: float = 0.45  # what tolerated noise may leave of that
    short_correlation: float = 0.7  # at which its moves stop

    # ---- A warm start, whose draws have filled the tails already
    warm_share: float = 0.1  # of them, that must count after reweighting
    warm_correlation: float = 0.4  # times that share's root, at which its moves stop
    warm_moves: int = 4  # at least, to fill any region that the hint's prior ruled out

    # ---- A filter's size
    tolerated_noise: float = 0.7  # the sd that is left alone, since another size must be compiled
    wanted_noise: float = 0.5  # at which particles no longer stick to a lucky estimate
    most_resizes: int = 3
    most_growth: int = 256  # over all of them
    sizing_temperature: float = 0.25  # the share of the way at which a lone leg measures the noise
    sizing_acceptance: float = 0.05  # or the acceptance rate at which noise is holding it back

    # ---- A start at the modes
    spread_from_prior: float = 15.0  # the log weights' interquartile range, from which it pays
    spread_from_leg: float = 4.0  # the same, after an earlier leg
    cheap_elements: float = 1e5  # an evaluation below this costs next to nothing
    short_program: int = 500  # statements, which compile in no time
    num_climbs: int = 6  # in a round of the search
    num_cheap_climbs: int = 32  # the same, for a cheap likelihood
    num_far_draws: int = 400  # of the widened prior: data may put a mode where no plain draw leads
    far_spread: float = 4.0  # that widening
    enough_climbs: int = 5  # to the heaviest mode, or rounds after a lead to it; see `survey`
    most_rounds: int = 16  # in search of those, after which the run warns
    most_modes: int = 8  # beyond this, tempering from the prior is better
    negligible: float = 12.0  # log points of mass below the largest mode
    valley: float = 1.0  # log points by which the line between two hills dips
    fewest_valid: float = 0.1  # share of the Laplace mixture's draws, below which it is poor
    most_stages: int = 20  # from it, beyond which it is poor too
    gradient_cost: float = 1e8  # elements that take as long as compiling a statement's gradient
    gradients_from_prior: int = 80  # for each parameter, in a search from there
    gradients_from_leg: int = 5  # the same from an earlier posterior, or in a few short climbs

    # ---- Checks of a finished swarm
    plain_climbs: int = 6  # from draws of the prior
    far_climbs: int = 4  # from its widened draws
    highest_climbs: int = 2  # from the highest particles
    climb_steps: int = 40  # in a typical climb
    climbing_share: float = 0.25  # of a costly leg's evaluations, that these may take
    num_prior_draws: int = 200  # among which they start
    untilting_power: float = 100.0  # of the likelihood, at which the prior hardly counts
    num_rays: int = 32  # from the modes to the prior, and as many points on each
    rough_evidence: float = 6.0  # times the error of independent draws: worth another attempt
    excess_mass: float = 3.0  # times a swarm's share of a region, found by another sample
    chance_shortfall: int = 2  # particles that a sound swarm may lack there

    # ---- Hamiltonian moves
    gradient_size: int = 40  # parameters, above which they are considered
    hamiltonian_cost: int = 20  # evaluations in one such move
    fitting_cost: int = 20  # elements for each pair of parameters, in any move
    worth_trying: int = 7  # a stage that costs so many of them starts a trial; three are usual
    crawling_moves: int = 50  # so does a stage of so many default moves
    failed_moves: int = 25  # a stage of so many of them ends it

    # ---- Warnings
    noise_limit: float = 1.7  # the sd past which particles stick to lucky estimates
    acceptance_at_noise_limit: float = 0.23  # no kernel does better there
    much_lost: float = 0.02  # share of the posterior, to noise
    beyond_reach: float = 3.0  # the sd past which that loss can only be guessed at
    many_invalid: float = 0.3  # share of a leg's first draws that have no likelihood
    many_impossible: float = 0.01  # share of a prior's own draws that have no density
    fewest_draws: int = 25  # distinct, or effective
    fewest_each: int = 10  # particles for each parameter
    sd_error: float = 0.1  # relative: two such errors put a posterior sd off by a fifth
    heavy_tail: float = 3.0  # that error times √N, from which tails are to blame; a normal has 0.7


POLICY = Policy()
