import subprocess
import sys

import pytest

from tests.helpers import ROOT

USERS_FILE = """
import irsmd_dist
run = irsmd_dist.solve([[1.0]], [1])
reveal_type(run.f)
reveal_type(irsmd_dist.load("results").folder)
irsmd_dist.solv
"""


@pytest.mark.slow
def test_a_type_checker_knows_the_public_names(tmp_path):
    (tmp_path / "mine.py").write_text(USERS_FILE)
    command = [sys.executable, "-m", "mypy", "--cache-dir", ROOT / ".mypy_cache", "--ignore-missing-imports", "mine.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.replace("builtins.", "")
    assert 'Revealed type is "float"' in printed and "pathlib.Path" in printed and 'no attribute "solv"' in printed
