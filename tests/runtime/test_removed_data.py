"""A shard that must read its data again, and cannot, names the file."""

import random

import pytest

from tests.runtime.chaos import Trial, gated, nodes


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["removed", "changed"])
def test_a_data_file_is_harmed_and_then_a_shard_dies(tmp_path, harm):
    with gated() as gate, nodes() as cluster:
        gate.close()
        trial, data = Trial(cluster, tmp_path, "evaluated", harm, steps=1000), tmp_path / "rows.svm"
        try:
            assert trial.wait_for_work()
            data.unlink() if harm == "removed" else data.write_text("1 1:1\n")
            assert trial.kill("shard", random.Random(0))
            gate.open()
            assert trial.process.wait(timeout=120) == 1
        finally:
            trial.process.kill()
    message = trial.log.read_text().partition("Error: ")[2]
    assert "rows.svm" in message and "same command again" in message
    assert "memory" not in message and "Traceback" not in trial.log.read_text()
