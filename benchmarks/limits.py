"""What this machine can do at best, and whether the kernels' loops are vectorised."""

import os
import re
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numba
import numpy as np

from benchmarks.contenders import Product
from benchmarks.datasets import Data, one_hot, zipf_words
from benchmarks.one_core import GRID, TEXT_GRID
from irsmd_dist.core.simd import fma, load, store
from irsmd_dist.core.spans import SPAN, load_span
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.core.vector_type import WIDTH
from irsmd_dist.methods.kernels import blocked, dense, lazy


@numba.njit
def _multiply_adds(x: Any, count: int) -> None:
    """Do `count` rounds of vector multiply-adds in registers, to find the processor's peak rate."""
    one, other = load_span(x, 0), load_span(x, SPAN)
    for _ in range(count):
        one, other = fma(one, 0.5, 1.0), fma(other, 0.5, 1.0)
    store(x, 0, one + other)


@numba.njit
def _stream(x: Any, y: Any, passes: int) -> None:
    """Update two arrays in order, `passes` times, to find the speed of the cache."""
    for _ in range(passes):
        for j in range(len(x)):
            value = load(x, j)
            store(y, j, load(y, j) + value)
            store(x, j, value + 1.0)


@numba.njit
def _scatter(x: Any, y: Any, columns: Any) -> None:
    """Update two arrays at the given scattered columns, to find the speed of random access."""
    for j in columns:
        value = load(x, j)
        store(y, j, load(y, j) + value)
        store(x, j, value + 1.0)


def _nanoseconds(function: Any, count: int) -> str:
    """Time a function that does `count` operations, and format the best time for one of them."""
    return f"{1e9 * min(timeit.repeat(function, number=1, repeat=9)) / count:.2f} ns"


def _dense_against_its_limit(agaricus: Data, repeats: int) -> str:
    """Return the dense kernel's time as a multiple of the time of merely streaming its two arrays.

    The two are timed in turns. The kernel's time is all of a run's stepping, as in the one-core timings.
    """
    n, product = agaricus.matrix.shape[1], Product(agaricus, GRID, 200_000)
    vectors, ratios = aligned_zeros((2, n, WIDTH)), []
    product()
    for _ in range(repeats):
        limit = min(timeit.repeat(lambda: _stream(*vectors, 10**5), number=1, repeat=3)) / 10**5
        ratios.append(product().seconds * WIDTH / limit)
    return f"{median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"


def measure(agaricus: Data, news20: Data, repeats: int) -> Iterator[tuple[str, str]]:
    """Measure the machine's limits and inspect the kernels' assembly, yielding each description and its figure."""
    span, small, large = (
        np.ones(2 * SPAN),
        aligned_zeros((2, 126, WIDTH)),
        aligned_zeros((2, news20.matrix.shape[1], 8)),
    )
    columns = news20.matrix.indices
    vectors = 2 * SPAN // WIDTH * 10**6
    yield "Limit: a multiply-add of 8 doubles", _nanoseconds(lambda: _multiply_adds(span, 10**6), vectors)
    yield "Limit: updating two vectors in the first cache", _nanoseconds(lambda: _stream(*small, 10**4), 126 * 10**4)
    yield f"Limit: the same at {news20.name}'s columns", _nanoseconds(lambda: _scatter(*large, columns), len(columns))
    yield "The dense kernel against the second", _dense_against_its_limit(agaricus, repeats)
    # Numba shows the assembly only of what it has just compiled.
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-m", "benchmarks.limits"], os.environ | {"NUMBA_CACHE_DIR": cache}
        lines = subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[1], text=True)
    for line in lines.splitlines():
        name, _, found = line.partition(" ")
        yield f"Assembly: {name} kernel", found


def _print_assembly() -> None:
    """Compile each kernel, and print how many of its multiply-adds use each width of register."""
    narrow, wide = Data("", *one_hot(100, 20, 4)), Data("", *zipf_words(100, 5000, 10))
    cases = {
        "dense": (dense._descend_by_rows, narrow, GRID),
        "blocked": (blocked._advance, wide, {}),
        "lazy": (lazy._advance, wide, TEXT_GRID),
    }
    for name, (kernel, data, grid) in cases.items():
        Product(data, grid, 10)()
        assembly = kernel.inspect_asm(kernel.signatures[0])
        registers = re.findall(r"vfn?m(?:add|sub)\d+(?:pd\s.*%([xyz]mm)|sd)", assembly)
        counts = (f"{registers.count(kind)} on {kind or 'scalars'}" for kind in sorted(set(registers), reverse=True))
        print(name, "multiply-adds:", ", ".join(counts) or "not counted on this processor")


if __name__ == "__main__":
    _print_assembly()
