"""The benchmark's data: real files where they are named, and otherwise generated in their shape."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from irsmd_dist.data.dataset import open_dataset
from irsmd_dist.data.options import DataOptions


class Data(NamedTuple):
    """A named data set for classification: a sparse matrix and its labels."""

    name: str
    matrix: sp.csr_array
    labels: np.ndarray


def zipf_words(rows: int, columns: int, words: float, seed: int = 0) -> tuple[sp.csr_array, np.ndarray]:
    """Generate text-like data: binary rows with about `words` non-zeros by Zipf's law, and noisy labels."""
    rng = np.random.default_rng(seed)
    frequency = 1 / np.arange(1, columns + 1)
    frequency /= frequency.sum()
    draws = next(n for n in range(int(words), 100 * int(words)) if np.sum(1 - (1 - frequency) ** n) >= words)
    drawn = rng.permutation(columns).astype(np.int32)[rng.choice(columns, rows * draws, p=frequency)]
    pointers = np.arange(rows + 1, dtype=np.int32) * draws
    matrix = sp.csr_array((np.ones(drawn.size), drawn, pointers), shape=(rows, columns))
    matrix.sum_duplicates()
    matrix.data[:] = 1
    scores = matrix @ (rng.normal(size=columns) * (rng.random(columns) < 0.1))
    return matrix, np.where(scores + 0.3 * rng.normal(size=rows) > np.median(scores), 1.0, -1.0)


def one_hot(rows: int, columns: int, attributes: int) -> tuple[sp.csr_array, np.ndarray]:
    """Generate rows of one-hot encoded categorical attributes, and their labels."""
    rng = np.random.default_rng(0)
    edges = np.linspace(0, columns, attributes + 1).astype(int)
    drawn = rng.integers(edges[:-1], edges[1:], size=(rows, attributes)).astype(np.int32)
    pointers = np.arange(rows + 1, dtype=np.int32) * attributes
    matrix = sp.csr_array((np.ones(drawn.size), drawn.ravel(), pointers), shape=(rows, columns))
    return matrix, np.where(matrix @ (np.arange(columns) % 7 == 0) > attributes / 7, 1.0, -1.0)


_GENERATED = {
    "rcv1": lambda: zipf_words(150_000, 138_921, 79),
    "agaricus": lambda: one_hot(6513, 126, 22),
    "news20": lambda: zipf_words(18_821, 93_838, 133),
}


@cache
def load(name: str, file: Path | None) -> Data:
    """Read the named data set from `file`, or generate data of its shape if no file is given."""
    if file is None:
        return Data(f"{name}'s shape", *_GENERATED[name]())
    data = open_dataset(str(file), DataOptions(), classify=True, base=Path.cwd())
    blocks = list(data.read(0, data.rows))
    matrix = sp.vstack([block.matrix for block in blocks], format="csr")
    return Data(name, matrix, np.concatenate([block.targets for block in blocks]))
