"""Which edits keep the kernel cache, and which must not."""

import os
import shutil
import subprocess
import sys

import pytest

from irsmd_dist.core.kernel_sources import kernel_sources, source_files
from tests.helpers import ROOT

# A kernel whose result depends on a constant two imports from it, in a file that never mentions the compiler.
FILES = {
    "__init__.py": "",
    "core/__init__.py": "",
    "scaled.py": '''"""A kernel."""
from irsmd_dist.core.jit import kernel
from irsmd_dist.middle import FACTOR

@kernel
def scaled(pair):
    """Scale."""
    return FACTOR * pair.first  # a comment
''',
    "middle.py": "from . import constants\nFACTOR = 10 * constants.BASE\n",
    "constants.py": '''from typing import NamedTuple
BASE = 2
class Pair(NamedTuple):
    """Two numbers."""
    first: int
    second: int
''',
    "unrelated.py": "from collections import namedtuple\nOther = namedtuple('Other', 'first second')\n",
}
PROGRAM = """
from irsmd_dist.constants import Pair
from irsmd_dist.scaled import scaled
from irsmd_dist.unrelated import Other
print(scaled({}(first=1, second=5)), "cached" if scaled.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    """A tiny package with the real cache in it."""
    folder = tmp_path / "irsmd_dist"
    (folder / "core").mkdir(parents=True)
    for name in ("jit.py", "kernel_cache.py", "kernel_sources.py"):
        shutil.copy(ROOT / "irsmd_dist/core" / name, folder / "core")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def digest(package):
    return kernel_sources(source_files(package), package.parent).digest


def run(package, argument="Pair", prelude=""):
    command = [sys.executable, "-B", "-c", prelude + PROGRAM.format(argument)]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache"), "PYTHONPATH": str(package.parent)}
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).strip()


@pytest.mark.parametrize(
    ("name", "old", "new", "keeps_cache"),
    [
        ("scaled.py", "# a comment", "# another\n\n    # and more lines", True),
        ("scaled.py", "A kernel.", "The module's docstring.", True),
        ("scaled.py", '    """Scale."""\n', "", True),
        ("constants.py", "Two numbers.", "The class's docstring.", True),
        ("unrelated.py", "\nOther", "\n# numba and irsmd_dist.core.jit\nOther", True),
        ("unrelated.py", "first second", "second first", True),
        ("scaled.py", "FACTOR * pair", "FACTOR + pair", False),
        ("middle.py", "10", "11", False),
        ("constants.py", "BASE = 2", "BASE = 3", False),
        ("constants.py", "BASE = 2", "BASE = 2.0", False),
        ("core/jit.py", '"numpy"', '"python"', False),
        ("unrelated.py", "\nOther", "\nfrom irsmd_dist.core import jit\nOther", False),
    ],
)
def test_only_the_code_that_kernels_can_use_counts(package, name, old, new, keeps_cache):
    before = digest(package)
    edit(package / name, old, new)
    assert (digest(package) == before) == keeps_cache


def test_a_comment_compiles_nothing_and_a_distant_constant_takes_effect(package):
    assert run(package) == "20 compiled"
    edit(package / "scaled.py", "@kernel", "# A comment that moves the kernel down.\n@kernel")
    edit(package / "scaled.py", "Scale.", "Multiply.")
    assert run(package) == "20 cached"
    edit(package / "constants.py", "BASE = 2", "BASE = 3")
    assert run(package) == "30 compiled"


def test_an_argument_whose_class_was_not_hashed_is_never_cached(package):
    assert run(package, "Other") == "20 compiled"
    edit(package / "unrelated.py", "first second", "second first")
    assert run(package, "Other") == "20 compiled"


def test_code_edited_under_a_running_process_is_not_cached_as_the_old_code(package):
    edits_before_importing = (
        "import pathlib; from irsmd_dist.core.kernel_cache import cache_folder; cache_folder()\n"
        "file = pathlib.Path('irsmd_dist/constants.py'); file.write_text(file.read_text().replace('= 2', '= 33'))"
    )
    assert run(package, prelude=edits_before_importing) == "330 compiled"
    edit(package / "constants.py", "= 33", "= 2")
    assert run(package) == "20 compiled"


@pytest.mark.parametrize("damage", ["", "[1]", '{"digest": "0"}'])
def test_the_answer_is_kept_and_a_damaged_copy_is_ignored(package, monkeypatch, damage):
    expected = digest(package)
    (memo,) = package.parent.glob("sources-*")
    memo.write_text(damage)
    assert digest(package) == expected
    monkeypatch.setattr("irsmd_dist.core.kernel_sources._parse_dependencies", None)
    assert digest(package) == expected


def test_the_real_kernels_do_not_depend_on_the_upper_layers(tmp_path):
    modules = kernel_sources(source_files(ROOT / "irsmd_dist"), tmp_path).modules
    assert {"irsmd_dist.core.vector_type", "irsmd_dist.core.tiles", "irsmd_dist.problems.losses"} <= set(modules)
    assert not {name.split(".")[1] for name in modules} & {"cli", "api", "analysis", "runtime", "engine"}
