"""A log-likelihood, with all that it declares to the sampler."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name

from mtsmc.data import read, splitting
from mtsmc.data.sample import Sample
from mtsmc.problem import Factorise
from mtsmc.runtime import machine
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import require_float64
from mtsmc.runtime.programs import shared
from mtsmc.runtime.signature import is_noisy, takes_key_by_name

# This name is in the trace of a likelihood with a required rung, whatever function wraps it.
NEEDS_A_RUNG = "mtsmc: needs a rung"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Likelihood:
    """A log-likelihood, and what the sampler may use beyond its values.

    Call it as `likelihood(theta)`, or `likelihood(theta, key)` if it is noisy. Wherever one is
    expected, a plain function will do.

    >>> near = Likelihood(lambda theta: -(theta["x"] ** 2), label="quadratic")
    >>> target = Likelihood(lambda theta: -(theta["x"] ** 4), rungs=[near])
    >>> target.plus(lambda theta: 1.0)({"x": 2.0})
    -15.0

    Attributes:
        function: of `theta`; of `(theta, key)` if it is the log of an unbiased estimate; or of
            `(theta, key, filter_size)` if that estimate has a number of particles.
        filter_size: that number. The estimate's variance should fall as one over it.
        adjustable: whether the sampler may raise `filter_size`, once it has measured the noise.
        rungs: intermediate models, cheapest first. After `approx`, `sample` tempers through those
            that pay, and through all that are `required`.
        required: for a rung without which the target's posterior comes out too narrow. It gets a
            leg whatever `approx` is, and that leg starts afresh: a swarm narrows readily, but is
            slow to fill tails that its start lacks.
        sample: the data that it explains: a `Sample`, or whatever `data.read` takes. Results state
            it, and `compare` refuses results of different samples.
        label: its name in results. An approximation with a rung's label stands for that rung.
        first_rows: for `predictive_scores`, a function from a number of rows of `sample`, which
            may be traced, to the log-likelihood of those rows. That takes `function`'s arguments.
        factorise: from a prior to the independent blocks of its posterior, as a VAR has them.
        guess: values of some or all parameters, from which the search for modes climbs too. It
            may add a mode that few other starts lead to, and a poor one costs only time.
        losses: for a filter that drops paths on which the model has no solution, a function of
            `(theta, key, filter_size)` that gives their share, in a dict by cause. Runs report it.
        revision: a number to raise when its values change though its model does not, as with a
            better filter. An older checkpoint then resumes from the legs before this one's.
        workers: for code that JAX cannot trace, the number of processes; see `external`.
        unchanging: a promise that nothing which `function` reads will change, so that it is
            compiled when called, and traced once for all runs.
    """

    function: Callable[..., Any]
    _: dataclasses.KW_ONLY
    filter_size: int | None = None
    adjustable: bool = True
    rungs: Sequence[Any] = ()
    required: bool = False
    sample: Any = None
    label: str | None = None
    first_rows: Callable[[Any], Callable[..., Any]] | None = None
    factorise: Factorise | None = None
    guess: Mapping[str, Any] | None = None
    losses: Callable[..., Mapping[str, Any]] | None = None
    revision: int = 0
    workers: int | None = None
    unchanging: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count(workers=self.workers)
        if self.filter_size is not None:
            require_count(filter_size=self.filter_size)
            if not {"key", "filter_size"} <= inspect.signature(self.function).parameters.keys():
                raise TypeError("With a filter_size, the function takes (theta, key, filter_size).")
        if not isinstance(self.rungs, list | tuple):
            raise TypeError(f"rungs must be a list of likelihoods, not {self.rungs!r}.")
        if not isinstance(self.guess, Mapping | None):
            raise TypeError(f"guess must be a dict of parameters, not {self.guess!r}.")
        if self.first_rows is not None and self.sample is None:
            raise ValueError("first_rows counts the rows of `sample`. Give that too.")
        is_read = isinstance(self.sample, Sample | None)
        vars(self).update(
            adjustable=bool(self.adjustable and self.filter_size),
            rungs=tuple(as_likelihood(rung, "rung") for rung in self.rungs),
            sample=self.sample if is_read else Sample(read(self.sample)),
            # Whatever looks for a parameter `key`, as in a partial of this, finds the right answer.
            __signature__=inspect.signature(_noisy if self.noisy else _exact),
        )

    def __call__(self, theta: Mapping[str, Any], key: Any = None) -> Any:
        if not self.unchanging:
            return self._evaluate(theta, key)
        require_float64()
        return self._compiled({name: jnp.asarray(x, float) for name, x in theta.items()}, key)

    def __repr__(self) -> str:
        name = self.label or getattr(self.function, "__name__", type(self.function).__name__)
        size = f", filter size {self.filter_size}" if self.filter_size else ""
        return f"<{'Noisy' if self.noisy else 'Exact'} Likelihood: {name}{size}>"

    @functools.cached_property
    def noisy(self) -> bool:
        """Whether it takes a `key`."""
        return is_noisy(self.sized, "likelihood")

    @functools.cached_property
    def sized(self) -> Callable[..., Any]:
        """`function`, with its filter size filled in."""
        if self.filter_size is None:
            return self.function
        return functools.partial(self.function, filter_size=self.filter_size)

    @property
    def num_particles(self) -> int | None:
        """The filter size, by the name that the built-in models' arguments have."""
        return self.filter_size

    @property
    def dates(self) -> tuple[str, ...] | None:
        return self.sample.data.dates if self.sample else None

    def resize(self, num_particles: int | None) -> "Likelihood":
        """The same likelihood from a filter of this size. None leaves it as it is."""
        if num_particles in (None, self.filter_size):
            return self
        return dataclasses.replace(self, filter_size=num_particles)

    def plus(self, term: Callable[[Any], Any]) -> "Likelihood":
        """With `term(theta)` added to it, to its rungs and to its first rows.

        Use it for a restriction or a system prior. A term may tie blocks together, so the result
        has none.
        """

        def added(function: Callable[..., Any]) -> Callable[..., Any]:
            if isinstance(function, Likelihood):
                return function.plus(term)

            def total(theta: Any, *args: Any, **kwargs: Any) -> Any:
                return function(theta, *args, **kwargs) + term(theta)

            return functools.update_wrapper(total, function, updated=())

        rows = self.first_rows
        return dataclasses.replace(
            self,
            function=added(self.function),
            rungs=[rung.plus(term) for rung in self.rungs],
            first_rows=rows and (lambda count: added(rows(count))),
            factorise=None,
            unchanging=False,
        )

    def shortened(self, count: Any) -> "Likelihood":
        """Of the first `count` rows. For a traced count, it has no sample and no rungs."""
        if self.first_rows is None:
            raise ValueError(
                f"{self!r} does not declare `first_rows`, so it cannot be evaluated on a part of "
                "its sample. See mtsmc.Likelihood."
            )
        if isinstance(function := self.first_rows(count), Likelihood):
            return function
        dropped: Any = dict.fromkeys(["sample", "first_rows", "factorise", "losses"])
        bare = dataclasses.replace(self, function=function, rungs=(), **dropped)
        if isinstance(count, jax.core.Tracer):
            return bare
        rungs = [rung.shortened(count) for rung in self.rungs if rung.first_rows or rung.required]
        sample = splitting.first_rows(self.sample, count)
        return dataclasses.replace(bare, sample=sample, rungs=rungs)

    def stands_for(self, other: "Likelihood") -> bool:
        """Whether both are the same model, if perhaps of other data."""
        return self.function is other.function or bool(self.label and self.label == other.label)

    def _evaluate(self, theta: Mapping[str, Any], key: Any) -> Any:
        if key is None:
            value = self.sized(theta)
        elif takes_key_by_name(self.sized):
            value = self.sized(theta, key=key)
        else:
            value = self.sized(theta, key)
        is_marked = isinstance(value, jax.core.Tracer) and any(r.required for r in self.rungs)
        return checkpoint_name(value, NEEDS_A_RUNG) if is_marked else value

    @functools.cached_property
    def _compiled(self) -> Callable[..., Any]:
        return shared(self._evaluate)


def _exact(theta): ...  # type: ignore[no-untyped-def]
def _noisy(theta, key): ...  # type: ignore[no-untyped-def]


def as_likelihood(function: Any, role: str) -> Likelihood:
    """`role` names a function that is unfit, in the message."""
    if isinstance(function, Likelihood):
        return function
    is_noisy(function, role)
    return Likelihood(function)


def external(function: Callable[..., Any], *, workers: int | None = None) -> Likelihood:
    """Wrap a log-likelihood written with NumPy, SciPy or compiled code.

    It gets `theta` as a dict of NumPy values. If it has a parameter named `key`, it is a noisy
    estimate, and `key` is a whole number to seed it with: `np.random.default_rng(key)`.
    Evaluations are spread over `workers` processes, by default one for each core; with
    `workers=1` they run in this process. Workers get the function, and the modules of your own
    that it uses, as they are when a run starts.
    """
    likelihood = as_likelihood(function, "external likelihood")
    return dataclasses.replace(likelihood, workers=machine.cores() if workers is None else workers)
