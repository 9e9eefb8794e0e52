"""The memory of a sweep's processes as the data and the steps grow. Linux only.

python -m benchmarks.memory   sweeps more than 1 GB, in eight files, with four shards.
"""

import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.datasets import zipf_words

_ROWS_A_FILE, _COLUMNS, _WORDS = 20_000, 138_921, 79
_ROLES = {"ray::Shard": "shard", "ray::PackTrial": "driver", "ray::ProblemServer": "problem server"}
_SWEEP = """
[problem]
data = "data"
reference = "none"
[grid]
method = "ir-smd-prox"
gamma0 = { from = 1, to = 10, num = 8 }
lambda0 = 0.001
[run]
checkpoints = 5
pack_width = 8
"""


def _write(folder: Path, files: int, repeats: int = 1) -> int:
    """Write a sweep file and its LIBSVM data files, and return the data's size in bytes.

    Each file repeats the same rows, which no reader makes use of.
    """
    matrix, labels = zipf_words(_ROWS_A_FILE, _COLUMNS, _WORDS)
    rows = (matrix.indices[start:stop].tolist() for start, stop in itertools.pairwise(matrix.indptr))
    lines = (f"{label:g} {' '.join(f'{j + 1}:1' for j in row)}\n" for label, row in zip(labels, rows, strict=True))
    text = "".join(lines) * repeats
    (folder / "data").mkdir(exist_ok=True)
    for number in range(files):
        (folder / "data" / f"part-{number}.svm").write_text(text)
    (folder / "sweep.toml").write_text(_SWEEP)
    return files * len(text)


def _watch(file: Path, iterations: int, *settings: str) -> tuple[dict[str, list[float]], float, float, float]:
    """Run a sweep as a command, and measure the memory of its processes.

    Return each process's peak private MB by role, the peak MB of all together, the seconds of one step, and the seconds
    of the sweep.
    """
    peaks: dict[tuple[str, int], float] = defaultdict(float)
    total, began = 0.0, time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        command = [Path(sys.executable).with_name("irsmd"), "sweep", file, "--out", out]
        command += [f"--set={each}" for each in (f"run.iterations={iterations}", *settings)]
        head = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for turn in itertools.count():
            if head.poll() is not None:
                break
            with contextlib.suppress(psutil.Error):
                family = [head, *head.children(recursive=True)]
                for process in family:
                    role = "head" if process is head else _ROLES.get("".join(process.cmdline()[:1]).split(".")[0])
                    if role:
                        memory = process.memory_info()
                        peaks[role, process.pid] = max(peaks[role, process.pid], (memory.rss - memory.shared) / 1e6)
                if turn % 20 == 0:
                    total = max(total, sum(process.memory_full_info().pss for process in family) / 1e6)
            time.sleep(0.05)
        assert head.returncode == 0
        step = pd.read_parquet(Path(out, "runs"))["seconds"].mean() / iterations
    by_role = {role: [peak for (own, _), peak in peaks.items() if own == role] for role, _ in peaks}
    return by_role, total, step, time.perf_counter() - began


def _deblurring(picture: Path | None) -> tuple[str, str]:
    """Measure the largest process of the deblurring sweep, and return a description and the figure."""
    settings = ['grid.method=["ir-smd", "ir-apg"]', "search.steps=3000"]
    settings += [f"problem.arguments.image={picture.resolve()}"] if picture else []
    peaks, *_ = _watch(Path(__file__).parents[1] / "sweeps/field/deblurring.toml", 100, *settings)
    return "Deblurring 256 × 256 with ir-smd and ir-apg", f"the largest process {max(map(max, peaks.values())):.0f} MB"


def measure(picture: Path | None) -> Iterator[tuple[str, str]]:
    """Measure memory as the rows and the steps grow, yielding each case's description and its figures."""
    with tempfile.TemporaryDirectory() as scratch:
        _write(Path(scratch), 1)
        _watch(Path(scratch, "sweep.toml"), 10, "run.shards=2")  # so that no compiler's memory is counted
        for files, iterations in ((1, 500_000), (1, 5_000_000), (10, 500_000)):
            _write(Path(scratch), files)
            peaks, total, step, _ = _watch(Path(scratch, "sweep.toml"), iterations, "run.shards=2")
            yield (
                f"{files * _ROWS_A_FILE:,} rows, {iterations:,} steps, 8 lanes",
                f"{1e6 * step:.3f} µs, driver {max(peaks['driver']):.0f} MB, all processes {total:,.0f} MB",
            )
    yield _deblurring(picture)


def main() -> None:
    """Sweep more than 1 GB of text with four shards, and print each process's peak memory."""
    with tempfile.TemporaryDirectory() as scratch:
        size = _write(Path(scratch), 8, repeats=16)
        peaks, total, _, seconds = _watch(Path(scratch, "sweep.toml"), 1_000_000, "run.shards=4")
    held = 8 * 16 * _ROWS_A_FILE * _WORDS * 12 / 1e6
    print(f"{size / 1e9:.2f} GB of text, about {held:,.0f} MB as arrays, swept in {seconds:.0f} s.")
    for role, values in peaks.items():
        print(f"Peak private memory, {role}: {', '.join(f'{value:,.0f}' for value in values)} MB")
    print(f"All processes together, with the object store: {total:,.0f} MB")


if __name__ == "__main__":
    main()
