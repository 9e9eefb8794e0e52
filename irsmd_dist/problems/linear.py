"""Problems whose f is a loss over the rows of a matrix: linear models and inverse problems."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.sets import Box, is_whole_space
from irsmd_dist.data.dataset import Dataset, EncodedRows
from irsmd_dist.problems.base import EXACT, FINITE_SUM, LEAST_SQUARES, Gather, Problem, ShardPosition, SolutionDetails
from irsmd_dist.problems.losses import CorrectPrediction, LossKind, Squared
from irsmd_dist.problems.own_loss import OwnLoss
from irsmd_dist.problems.partial_sums import PartialSum, RowSum

_MAX_N_TO_TRY_MIRRORS = 128  # the largest n at which a search tries other mirror maps than the Euclidean one
_MAX_N_WHITENED = 2000  # the largest n for the mirror map "whitened", whose step costs n² operations
_RIDGE = 1e-3  # added to the unit diagonal of the scaled AᵀA, so that it can be inverted


@dataclass(frozen=True, kw_only=True)
class RowLossProblem(Problem):
    """A problem whose f is the mean or the sum of a loss ℓ(a·x, b) over the rows (a, b) of a data set."""

    loss: LossKind
    train: Dataset
    test: Dataset | None = None
    data_key: object = None  # equal for problems that can share one copy of their rows
    positive: int | None = None  # for one class against the rest: that class's number among the targets
    is_named: bool = False  # whether it is baart, foxgood or phillips: A is nonsingular, and b comes from the true x
    noisy: bool = False  # whether noise was added to the b of such a named problem

    def traits(self) -> set[str]:
        traits = super().traits() | {FINITE_SUM, EXACT}
        if isinstance(self.loss.loss, Squared):
            traits.add(LEAST_SQUARES)
        return traits

    @property
    def calls_python(self) -> bool:
        return super().calls_python or isinstance(self.loss.loss, OwnLoss)

    def mirrors_to_try(self) -> list[str]:
        assert self.scales is not None
        narrow = self.n <= _MAX_N_TO_TRY_MIRRORS and not self.shortcut
        uneven = self.scales.max() > 100 * self.scales.min()
        useful = {
            "diagonal": narrow and uneven and isinstance(self.domain, Box),
            "whitened": narrow and is_whole_space(self.domain),
        }
        return ["euclidean", *(mirror for mirror, tried in useful.items() if tried)]

    def step_size_hint(self, mirror: str) -> float:
        """Return a rough step size of the order of 1/‖a‖², where a is a typical row of the data.

        Such a step changes the product a·x by about 1. `mirror` is the name of the mirror map in use.
        """
        assert self.scales is not None
        squared_row_norm = self.row_nonzeros * (
            float(self.scales.mean()) if mirror in ("euclidean", "entropy") else 1.0
        )
        return (30 if self.curvature is None else 1) / (self.sample_scale * squared_row_norm or 1.0)

    def mirror_weights(self, mirror: str) -> Array | None:
        """Return the default weights of the named mirror map, or None if the map has no weights.

        For the map "whitened" they are a matrix: a regularised inverse of AᵀA/m, where A holds the m training rows.
        """
        if mirror != "whitened":
            return super().mirror_weights(mirror)
        if self.n > _MAX_N_WHITENED:
            raise InputError(
                f'the mirror map "whitened" costs n² operations a step, so n can be {_MAX_N_WHITENED:,} at the most. '
                f"This problem has n = {self.n:,}. Choose another mirror map."
            )
        gram = np.zeros((self.n, self.n))
        for matrix, _ in self.train.read(0, self.train.rows):
            gram += matrix.T @ matrix
        # Scale AᵀA/m to a unit diagonal, add the ridge, invert, and undo the scaling.
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), self.samples))
        units = np.outer(sizes, sizes)
        return np.linalg.inv(gram / units + np.diag(_RIDGE + (gram.diagonal() == 0))) * self.samples / units

    def _datasets(self) -> dict[str, Dataset]:
        """Return the training data under the key "f", and any test data under the key "test"."""
        return {"f": self.train} | ({"test": self.test} if self.test else {})

    def sums_key(self) -> object:
        return self.data_key

    def own_sums(self, shared: dict[str, PartialSum]) -> dict[str, PartialSum]:
        return {name: self.relabelled(cast(RowSum, rows)) for name, rows in shared.items()}

    def relabelled(self, rows: RowSum) -> RowSum:
        """Relabel rows for one class against the rest: +1 for the class `self.positive`, and −1 for all others.

        If no such class is set, the rows are returned unchanged.
        """
        if self.positive is None:
            return rows
        return replace(rows, targets=np.where(rows.targets == self.positive, 1.0, -1.0))

    def can_read(self, part: ShardPosition) -> bool:
        return all(data.can_read(*part.span(data.rows)) for data in self._datasets().values())

    def read(self, part: ShardPosition) -> Iterator[tuple[str, EncodedRows]]:
        for name, data in self._datasets().items():
            for block in data.read(*part.span(data.rows)):
                yield name, block

    def detached(self) -> Self:
        return replace(self, train=self.train.detached(), test=self.test and self.test.detached())

    def partial_sums(self, part: ShardPosition, chunks: Iterable[tuple[str, EncodedRows]]) -> dict[str, PartialSum]:
        """Build the objects that add up the loss over one part of the data, whose rows come in `chunks`.

        The entry "f" is the training loss. With test data there are also "test", the loss on the test rows, and
        "correct", the number of test rows that are classified correctly.
        """
        blocks: dict[str, list[EncodedRows]] = {name: [] for name in self._datasets()}
        for name, block in chunks:
            blocks[name].append(block)
        sums = {name: RowSum(self.loss.loss, *stack_blocks(found, self.n)) for name, found in blocks.items()}
        if self.test:
            sums["correct"] = replace(sums["test"], loss=CorrectPrediction())
        return dict(sums)

    def held_out_metrics(self, gather: Gather, points: Array) -> dict[str, Array]:
        if not self.test:
            return {}
        sums = {"test_loss": "test"} | ({"test_accuracy": "correct"} if self.loss.classifies else {})
        return {column: gather(name, "value", points).sum(axis=0) / self.test.rows for column, name in sums.items()}

    def details(self) -> SolutionDetails:
        encoding = self.train.encoding
        if encoding.classes and self.positive is not None:
            encoding = encoding.model_copy(update={"classes": encoding.classes.against_rest(self.positive)})
        return SolutionDetails(encoding.feature_names, encoding, self.true_solution, self.shape)


def stack_blocks(blocks: list[EncodedRows], n: int) -> EncodedRows:
    """Join blocks of data rows, each with n columns, into one block."""
    if not blocks:
        return EncodedRows(np.zeros((0, n)), np.zeros(0))
    if len(blocks) == 1:
        return blocks[0]
    matrices = [block.matrix for block in blocks]
    matrix = sp.vstack(matrices, format="csr") if sp.issparse(matrices[0]) else np.vstack(matrices)
    return EncodedRows(matrix, np.concatenate([block.targets for block in blocks]))


def linear_problem(train: Dataset, loss: LossKind, *, summed: bool = False, **settings: Any) -> RowLossProblem:
    """Build the problem whose f is the mean of `loss` over the training rows, or its sum if `summed` is set.

    `settings` are further fields of the problem, such as its name and feasible set.
    """
    sample_scale = float(train.rows) if summed else 1.0
    return RowLossProblem(
        loss=loss,
        train=train,
        n=train.columns,
        samples=train.rows,
        sample_scale=sample_scale,
        row_nonzeros=train.nonzeros / train.rows if train.sparse else float(train.columns),
        curvature=loss.curvature and loss.curvature * sample_scale / train.rows,
        scales=np.asarray(train.column_scales, dtype=np.float64) ** 2,
        **settings,
    )
