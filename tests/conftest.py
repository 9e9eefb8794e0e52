import gc
import signal

import pytest
from hypothesis import HealthCheck, settings

from irsmd_dist.runtime.private import prepare_for_private_ray

# Before any test module imports Ray.
assert prepare_for_private_ray()
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The imported libraries and compiled kernels are millions of objects, which the default would scan again and again.
gc.set_threshold(100_000, 20, 100)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests on Ray take turns in one process. On two cores, one cluster can starve another past its timeouts."""
    for item in items:
        if item.path.parent.name == "runtime" or "on_ray" in item.name:
            item.add_marker(pytest.mark.xdist_group("ray"))
    # They come first, so that the two processes of `make test` end together.
    items.sort(key=lambda item: not item.get_closest_marker("xdist_group"))


@pytest.fixture(scope="module")
def local_ray():
    """One private Ray for a module's sweeps."""
    from irsmd_dist.runtime.connect import connected

    with connected(cpus=2):
        yield


@pytest.fixture
def sweep_file(tmp_path):
    from tests.helpers import random_rows, write_libsvm

    write_libsvm(tmp_path / "rows.svm", *random_rows())
    (tmp_path / "s.toml").write_text(
        '[problem]\ndata = "rows.svm"\nreference = "none"\n[grid]\na = [0.4, 0.55]\n[run]\niterations = 100\ncpus = 1\n'
    )
    return tmp_path / "s.toml"


@pytest.fixture
def write(tmp_path):
    """Writes a file and returns its path. In text, " / " ends a line."""

    def write(content, name="data"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.replace(" / ", "\n").encode())
        return str(path)

    return write


@pytest.fixture(scope="module")
def s3():
    from tests.s3 import bucket

    with bucket() as uri:
        yield uri
