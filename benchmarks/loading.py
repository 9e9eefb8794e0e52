"""How fast LIBSVM text loads, beside scikit-learn's reader, and how time and memory grow with the file."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS, COLUMNS, ENTRIES = 10_000, 50_000, 75
REPEATS = 3


def _text(binary: bool) -> bytes:
    """Generate LIBSVM text like that of a text collection, with random weights, or with ones if `binary`."""
    rng = np.random.default_rng(0)
    lines = []
    for row in range(ROWS):
        indices = np.unique(rng.integers(1, COLUMNS, ENTRIES)).tolist()
        values = np.ones(len(indices)) if binary else rng.random(len(indices))
        pairs = " ".join(f"{index}:{value:.8g}" for index, value in zip(indices, values.tolist(), strict=True))
        lines.append(f"{row % 2} {pairs}\n")
    return "".join(lines).encode()


def _peak_megabytes() -> float:
    """Return the most memory that this process has held, or NaN outside Linux."""
    # Not getrusage: on Linux its peak starts at that of the parent process.
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1000


def _child(reader: str, path: str) -> None:
    """Print the least processor time of a few loads, and the memory that the first took."""
    from sklearn.datasets import load_svmlight_file

    from irsmd_dist.data.dataset import open_dataset
    from irsmd_dist.data.options import DataOptions

    def load() -> object:
        if reader == "sklearn":
            return load_svmlight_file(path)
        data = open_dataset(path, DataOptions(), classify=True, base=Path.cwd())
        return data if reader == "survey" else list(data.read(0, data.rows))

    before, memory, times = _peak_megabytes(), [], []
    for _ in range(REPEATS):
        start = time.process_time()
        load()
        times.append(time.process_time() - start)
        memory.append(_peak_megabytes() - before)
    print(json.dumps([min(times), memory[0]]))


def _run(reader: str, path: Path) -> tuple[float, float]:
    """Load a file with the named reader in a new process, and return the seconds and megabytes that it took."""
    output = subprocess.run([sys.executable, __file__, reader, str(path)], capture_output=True, check=True)
    seconds, megabytes = json.loads(output.stdout)
    return seconds, megabytes


def measure() -> list[tuple[str, str]]:
    """Measure the loading of LIBSVM text, and return each figure with its description."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.svm"
        for kind in ("binary", "real"):
            text = _text(kind == "binary")
            path.write_bytes(text)
            (seconds, memory), (theirs, _) = _run("whole", path), _run("sklearn", path)
            figure = f"{seconds:.2f} s; scikit-learn {theirs:.2f} s"
            rows.append((f"LIBSVM text, {len(text) / 1e6:.0f} MB, {kind} values: survey and read", figure))
        _, survey = _run("survey", path)
        path.write_bytes(text * 10)
        (long_seconds, long_memory), (_, long_survey) = _run("whole", path), _run("survey", path)
    return [
        *rows,
        ("Ten times the file: time", f"{long_seconds:.2f} s, {long_seconds / seconds:.1f} times"),
        ("Ten times the file: added memory, all rows held", f"{memory:.0f} MB to {long_memory:.0f} MB"),
        ("Ten times the file: added memory, survey alone", f"{survey:.0f} MB to {long_survey:.0f} MB"),
    ]


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _child(*sys.argv[1:])
    else:
        for what, figure in measure():
            print(f"{what}: {figure}")
