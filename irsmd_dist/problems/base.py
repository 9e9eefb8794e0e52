"""The base class of all problems: what the methods and the runtime can ask of any problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Box, Set, is_bounded
from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.problems.partial_sums import Action, FullGradientSum, PartialSum
from irsmd_dist.problems.terms import Term

# The properties that a method can require of a problem. Each completes the error message 'method "…" needs …'.
SMOOTH_F = "a smooth f (a smooth loss, or a declared lipschitz)"
SMOOTH_H = "a smooth h (l1 = 0, and no other kink)"
PROXIMAL_H = "h to be smooth or to have a proximal map"
STRONG_H = "a strongly convex h (mu_h > 0)"
ELASTIC_NET = "h to be the elastic net"
LEAST_SQUARES = "a least-squares f"
FINITE_SUM = "f to be a sum over rows"
EXACT = "exact subgradients (a sum over rows, an operator, or a declared f_gradient)"
BOUNDED = "a bounded set"
PRODUCT_SET = "a product set (a box, or all of R^n)"


class SolutionDetails(NamedTuple):
    """What is needed to label a solution x, plot it and predict with it. Each field may be None."""

    feature_names: list[str] | None = None
    encoding: Encoding | None = None  # how the data's columns and labels were turned into numbers
    true_solution: Array | None = None  # the x from which the data was generated
    shape: tuple[int, ...] | None = None  # the shape of x, if x is a picture


class ShardPosition(NamedTuple):
    """Says which shard (part of a problem's samples) is meant: shard `number`, counted from 0, of `total`."""

    number: int
    total: int

    def span(self, samples: int) -> tuple[int, int]:
        """Return the range (start, stop) of this shard's share, when `samples` samples are split evenly."""
        return samples * self.number // self.total, samples * (self.number + 1) // self.total


class Gather(Protocol):
    """A function that evaluates a sum over samples, such as the loss, on each shard (part of the data) separately."""

    def __call__(self, name: str, action: Action, points: Array) -> Array:
        """Evaluate a sum over samples on each shard (part of the data) separately, at each row x of `points`.

        `name` says which sum, such as "f" for the loss, and `action` what to compute of it, such as "value". The
        answers are stacked in the shape (shards, len(points), ...).
        """


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """A bilevel problem: minimise h among the minimisers of f over the set `domain`.

    This object does not hold the samples (data rows or scenarios). They are split into parts, called shards, which may
    be in other processes. Each shard adds up functions over its own samples, and knows them by name: the one named "f"
    gives the subgradients of f. h is the elastic net `penalty`, plus either a further function, `term`, or, if
    `sampled_h` is set, the sum over the samples that is named "h".
    """

    in_python: ClassVar[bool] = False  # whether subgradients come from the user's functions, and not from rows

    name: str
    n: int  # the length of x
    domain: Set
    penalty: ElasticNet
    samples: int  # how many samples a step draws from: rows, scenarios or random seeds
    fingerprint: dict[str, str]  # a digest of each input, by which a results folder notices a changed problem
    probabilities: Array | None = None  # each sample's probability, or None if all are equally likely
    sample_scale: float = 1.0  # the factor that makes one sample's subgradient an unbiased estimate of f's
    sampled_h: bool = False  # whether h includes the shards' sum "h", which steps sample as they sample f
    term: Term | None = None  # the part of h that is added to the elastic net
    row_nonzeros: float = 0.0  # the average number of non-zeros in a sample
    curvature: float | None = None  # ∇f has the Lipschitz constant curvature·‖A‖². None if f is not smooth
    matrix_norm: float | None = None  # ‖A‖², for a problem whose shards cannot compute it
    shortcut: FullGradientSum | None = None  # a cheaper form of the sum "f" over all shards, for full gradients
    scales: Array | None = None  # the diagonal mirror map's default weights
    grid_defaults: dict[str, float | str] = field(default_factory=dict)  # override the methods' defaults
    notes: tuple[Note, ...] = ()  # remarks and warnings for the user
    true_solution: Array | None = None  # the x from which the data was generated
    shape: tuple[int, ...] | None = None  # the shape of x, if x is a picture

    @property
    def modulus(self) -> float:
        """The strong convexity modulus μ_h of h, after any rescaling of h that is made for the method's steps."""
        return self.penalty.mu + (self.term.modulus if self.term else 0.0)

    @property
    def calls_python(self) -> bool:
        """Whether f or h calls a function that the user wrote."""
        return self.in_python or bool(self.term and self.term.in_python)

    @property
    def rows(self) -> int:
        """The number of data rows that must be read to compute one full gradient of f."""
        return self.samples

    @property
    def sum_scale(self) -> float:
        """The factor that turns the sum over all samples into f, such as 1/m for a mean loss."""
        return self.sample_scale / self.samples

    def traits(self) -> set[str]:
        """Return this problem's properties, such as a smooth f or a bounded set, which decide the methods that fit it.

        Each is a constant such as SMOOTH_F. A method lists those that it requires in its attribute `needs`.
        """
        term = self.term
        smooth = not self.sampled_h and (term is None or term.smoothness is not None)
        facts = {
            SMOOTH_F: self.curvature is not None,
            SMOOTH_H: smooth and self.penalty.l1 == 0,
            PROXIMAL_H: smooth or bool(term and term.has_prox),
            STRONG_H: self.modulus > 0,
            ELASTIC_NET: not (self.sampled_h or term),
            BOUNDED: is_bounded(self.domain),
            PRODUCT_SET: isinstance(self.domain, Box),
        }
        return {trait for trait, holds in facts.items() if holds}

    def mirrors_to_try(self) -> list[str]:
        """Return the names of the mirror maps that automatic tuning should try, or [] for just the default."""
        return []

    def step_size_hint(self, mirror: str) -> float:
        """Return a rough factor by which automatic tuning scales the default step size γ0 for its first guess.

        `mirror` is the name of the mirror map in use. The factor may be wrong by a few powers of ten.
        """
        return 1.0

    def mirror_weights(self, mirror: str) -> Array | None:
        """Return the default weights of the named mirror map on this problem, or None if the map has no weights.

        An example is the vector d of the map "diagonal", ω(x) = ½ Σ d_j·x_j². The function `geometry` builds the map
        from these weights when the user gives none.
        """
        if mirror in ("whitened", "scenarios"):
            kind = "a linear model or an inverse problem" if mirror == "whitened" else "a two-stage program"
            raise InputError(f'the mirror map "{mirror}" needs {kind}. Choose another mirror map.')
        return self.diagonal() if mirror == "diagonal" else None

    def diagonal(self) -> Array:
        """Return the default weights d of the diagonal mirror map ω(x) = ½ Σ d_j·x_j².

        They are the field `scales` if that is set. Otherwise d_j is 1/(upper − lower)² where x_j has a lower and an
        upper bound, and 1 elsewhere.
        """
        if self.scales is not None:
            return self.scales
        widths = self.domain.upper - self.domain.lower if isinstance(self.domain, Box) else 1.0
        ranges = np.broadcast_to(widths, self.n)
        return np.where(np.isfinite(ranges) & (ranges > 0), ranges, 1.0) ** -2.0

    def locate_samples(self, samples: Indices, shards: int) -> tuple[Indices, Indices]:
        """Find where these samples are stored, when the data is split evenly into `shards` parts.

        The result is two arrays: the number of the part that holds each sample, and the sample's index within that
        part.
        """
        if shards == 1:
            return np.zeros_like(samples), samples
        starts = np.array([ShardPosition(shard, shards).span(self.samples)[0] for shard in range(shards)])
        owner = np.searchsorted(starts, samples, side="right") - 1
        return owner, samples - starts[owner]

    def sums_key(self) -> object:
        """Return a key that is equal for problems that can share one copy of their data, or None for no sharing."""
        return None

    def own_sums(self, shared: dict[str, PartialSum]) -> dict[str, PartialSum]:
        """Adapt data that several problems share to this problem, for instance by relabelling its rows.

        `shared` holds, by name, the objects that add up functions such as the loss over one part of the data. They may
        have been built for another problem on the same data. The result has the same form.
        """
        return shared

    def can_read(self, part: ShardPosition) -> bool:
        """Return whether this process can read the given part of the samples itself, without having it sent."""
        return True

    def read(self, part: ShardPosition) -> Iterator[Any]:
        """Yield the given part of the samples in chunks, which can be sent to a process that cannot read them."""
        return iter(())

    def detached(self) -> Self:
        """Return this problem without its in-memory data, so that it is cheap to send to other processes."""
        return self

    @abstractmethod
    def partial_sums(self, part: ShardPosition, chunks: Iterable[Any]) -> dict[str, PartialSum]:
        """Build the objects that add up a function, such as the loss, over one part of the samples.

        `chunks` are those samples, as `read(part)` yields them. Each object is returned under a name, such as "f" for
        the loss.
        """

    def f(self, gather: Gather, points: Array) -> Array:
        """Return the exact value of the inner objective f at each row x of `points`.

        `gather` evaluates the loss on each part of the data, wherever that part is stored.
        """
        return gather("f", "value", points).sum(axis=0) * self.sum_scale

    def h(self, gather: Gather, points: Array) -> Array:
        """Return the outer objective h at each row x of `points`, without its optional summand `self.term`.

        `gather` evaluates a sum on each part of the data, for problems whose h depends on the samples.
        """
        return self.penalty.value(points)

    def held_out_metrics(self, gather: Gather, points: Array) -> dict[str, Array]:
        """Return `test_loss` and `test_accuracy` at each row x of `points`, as far as the problem has test data.

        `gather` evaluates them on each part of the data, wherever that part is stored.
        """
        return {}

    def extra_columns(self, gather: Gather, points: Array) -> dict[str, Array]:
        """Return the further results that this kind of problem reports for each run, by column name.

        An example is a two-stage program's expected cost. `points` has each run's final x as a row, and `gather`
        evaluates a sum on each part of the data. The columns go into the results table `runs`.
        """
        return {}

    def details(self) -> SolutionDetails:
        """Return what is needed to interpret a solution x, such as the feature names and the true x."""
        return SolutionDetails(true_solution=self.true_solution, shape=self.shape)
