"""What every kind of problem tells the methods and the runtime."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Box, Set, is_bounded
from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.problems.partial_sums import Action, PartialSum, WholeSum
from irsmd_dist.problems.terms import Term

# What a method may need of a problem, in the words that a refusal uses.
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


class Details(NamedTuple):
    """What the analysis needs to name and use a solution."""

    feature_names: list[str] | None = None
    encoding: Encoding | None = None
    true_solution: Array | None = None
    shape: tuple[int, ...] | None = None


class Part(NamedTuple):
    """One shard's place among all."""

    number: int
    of: int

    def span(self, samples: int) -> tuple[int, int]:
        return samples * self.number // self.of, samples * (self.number + 1) // self.of


class Gather(Protocol):
    """Puts one question to the sum of this name on every shard, and returns the answers as (shards, lanes, ...)."""

    def __call__(self, name: str, action: Action, points: Array) -> Array: ...


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """Least h among the minimisers of f over a set. The samples are not here: shards hold them as named sums.

    The sum "f" gives f's subgradients. h is `penalty`, plus either `term` or, where `sampled_h` is set, the sum "h".
    """

    in_python: ClassVar[bool] = False  # whether subgradients come from the user's functions, and not from rows

    name: str
    n: int
    domain: Set
    penalty: ElasticNet
    samples: int
    fingerprint: dict[str, str]
    probabilities: Array | None = None  # of the samples, where they are not equally likely
    sample_scale: float = 1.0  # a sample's subgradient times this is unbiased for f's
    sampled_h: bool = False
    term: Term | None = None
    row_nonzeros: float = 0.0  # in a sample, on average
    curvature: float | None = None  # ∇f has the Lipschitz constant curvature·‖A‖²
    matrix_norm: float | None = None  # ‖A‖², where the shards cannot tell it
    shortcut: WholeSum | None = None  # has the full gradient of "f" on all shards together, at less cost
    scales: Array | None = None  # the diagonal mirror map's default weights
    grid_defaults: dict[str, float | str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    true_solution: Array | None = None  # from which the data was made
    shape: tuple[int, ...] | None = None  # of x, where it is a picture

    @property
    def modulus(self) -> float:
        """μ_h, of the h that the steps see."""
        return self.penalty.mu + (self.term.modulus if self.term else 0.0)

    @property
    def calls_python(self) -> bool:
        """Whether any of the user's functions take part."""
        return self.in_python or bool(self.term and self.term.in_python)

    @property
    def rows(self) -> int:
        """The samples that a full gradient reads."""
        return self.samples

    @property
    def sum_scale(self) -> float:
        """f is this times the sum over all samples."""
        return self.sample_scale / self.samples

    def traits(self) -> set[str]:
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
        """The maps among which a search chooses. With none, it takes the default."""
        return []

    def step_size_hint(self, mirror: str) -> float:
        """A factor for the default γ0, good to a few decades, from which a search starts."""
        return 1.0

    def mirror_weights(self, mirror: str) -> Array | None:
        """What `geometry` needs for this map, where the user gives nothing."""
        if mirror in ("whitened", "scenarios"):
            kind = "a linear model or an inverse problem" if mirror == "whitened" else "a two-stage program"
            raise InputError(f'the mirror map "{mirror}" needs {kind}.')
        return self.diagonal() if mirror == "diagonal" else None

    def diagonal(self) -> Array:
        if self.scales is not None:
            return self.scales
        ranges = np.broadcast_to(np.subtract(*self.domain[::-1]) if isinstance(self.domain, Box) else 1.0, self.n)
        return np.where(np.isfinite(ranges) & (ranges > 0), ranges, 1.0) ** -2.0

    def owners(self, samples: Indices, shards: int) -> tuple[Indices, Indices]:
        """Each sample's shard, and its number there."""
        if shards == 1:
            return np.zeros_like(samples), samples
        firsts = np.array([Part(shard, shards).span(self.samples)[0] for shard in range(shards)])
        owner = np.searchsorted(firsts, samples, side="right") - 1
        return owner, samples - firsts[owner]

    def sums_key(self) -> object:
        """Problems with equal keys have the same sums, so a shard holds them once. None: never shared."""
        return None

    def own_sums(self, shared: dict[str, PartialSum]) -> dict[str, PartialSum]:
        """This problem's view of what `partial_sums` gave for any problem with its key."""
        return shared

    def can_read(self, part: Part) -> bool:
        """Whether this process can get at a part's samples by itself."""
        return True

    def read(self, part: Part) -> Iterator[Any]:
        """A part's samples, in chunks that can be sent to a shard that cannot read them."""
        return iter(())

    def detached(self) -> Self:
        """This problem without data that lies in this process's memory, to be sent to others."""
        return self

    @abstractmethod
    def partial_sums(self, part: Part, chunks: Iterable[Any]) -> dict[str, PartialSum]: ...

    def f(self, gather: Gather, points: Array) -> Array:
        return gather("f", "value", points).sum(axis=0) * self.sum_scale

    def h(self, gather: Gather, points: Array) -> Array:
        """Without `term`."""
        return self.penalty.value(points)

    def tested(self, gather: Gather, points: Array) -> dict[str, Array]:
        """`test_loss` and `test_accuracy`, where there is data for them."""
        return {}

    def extra_columns(self, gather: Gather, points: Array) -> dict[str, Array]:
        """Further columns of `runs`, at the final solutions."""
        return {}

    def details(self) -> Details:
        return Details(true_solution=self.true_solution, shape=self.shape)
