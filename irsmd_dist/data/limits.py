"""Limits on the size of the input. Each is checked before the memory that it guards is allocated."""

from irsmd_dist.core.errors import InputError

# The widest set on the LIBSVM site that fits an iterate in memory has about 55 million features.
COLUMNS = 2**26
TABLE_COLUMNS = 1_000_000
CATEGORIES = 100_000
LINE_BYTES = 32 * 2**20
SMALL_TEXT_BYTES = 256 * 2**20

# For formats that must be loaded all at once: MatrixMarket, MATLAB, .npz, workbooks, and compressed .npy or Parquet.
IN_MEMORY_BYTES = 16 * 2**30
SPARSE_ROWS = 2**28

# The largest ratio of decompressed to stored size. Real data has a ratio of 3 to 50. Content up to the allowance is
# accepted at any ratio, so that small, repetitive files pass.
EXPANSION = 500
EXPANSION_ALLOWANCE_BYTES = 64 * 2**20

# Not a limit on input: the size of the pieces in which data is read.
CHUNK_BYTES = 2**20


def require(place: str, what: str, amount: int, limit: int) -> None:
    """Raise InputError if `amount` exceeds `limit`, as a guard against input that would fill the memory.

    For the message, `place` says where in the input it is, and `what` is the thing counted, such as "columns".
    """
    if amount > limit:
        raise InputError(f"{place}: {amount:,} {what} are more than the limit of {limit:,}.")


def require_bounded_expansion(place: str, expanded_bytes: int, stored_bytes: int) -> None:
    """Raise InputError if compressed data expands far more than real data does, as a zip bomb would."""
    if expanded_bytes > max(EXPANSION_ALLOWANCE_BYTES, EXPANSION * stored_bytes):
        raise InputError(
            f"{place}: the file expands to more than the limit of {EXPANSION} times its size. "
            "If the file is sound, store it without compression."
        )
