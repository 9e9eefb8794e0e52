"""Helpers that read a data source completely and check what was read."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.data.dataset import Dataset, open_dataset, read_features
from irsmd_dist.data.options import DataOptions

REAL_DATA = Path(__file__).parents[3] / "shared" / "data"
needs_real_data = pytest.mark.skipif(not REAL_DATA.is_dir(), reason="the third-party data sets are not here")


class Loaded(NamedTuple):
    """A data set with its features `x` and targets `y` as plain lists."""

    x: list
    y: list
    data: Dataset

    @property
    def notes(self):
        return "\n".join(map(str, self.data.notes))


def dense(matrices):
    return np.vstack([part.toarray() if sparse.issparse(part) else part for part in matrices])


def load(source, *, classify=True, labels=None, like=None, **options):
    """Read all of a source, and check the rows against the types, sizes and scales that its Dataset states."""
    encoding = like and Encoding.model_validate_json(like.data.encoding.model_dump_json())
    data = open_dataset(
        source, DataOptions(**options), classify=classify, base=Path.cwd(), labels=labels, encoding=encoding
    )
    blocks = list(data.read(0, data.rows))
    for matrix, targets in blocks:
        assert matrix.dtype == targets.dtype == np.float64
        if data.sparse:
            assert isinstance(matrix, sparse.csr_array) and matrix.has_canonical_format
            assert matrix.indices.dtype == matrix.indptr.dtype == np.int32
        else:
            assert matrix.flags.c_contiguous
    x, y = dense(block.matrix for block in blocks), np.concatenate([block.targets for block in blocks])
    assert x.shape == (data.rows, data.columns) and y.shape == (data.rows,)
    assert np.isfinite(x).all() and np.isfinite(y).all()
    assert np.count_nonzero(x) == data.nonzeros
    peaks = np.abs(x).max(axis=0)
    np.testing.assert_allclose(data.column_scales, np.where(peaks > 0, peaks, 1))
    return Loaded(x.tolist(), y.tolist(), data)


def features(source, like, notes=None):
    """Return the rows of new data as lists, encoded as the training data `like` was."""
    return dense(read_features(source, like.data.encoding, base=Path.cwd(), notes=notes)).tolist()
