"""Compare what the package gives with what the release gave. Later releases may only add to it."""

import pytest

# What follows from a reference is only as exact as the release's solver was.
FROM_REFERENCE = ("reference", "_star", "_gap", "distance")


def assert_holds(found, released, place):
    """Assert that `found` holds all of `released`. `place` is the path of keys, and decides the tolerance."""
    if place.endswith("/columns"):
        assert set(released) <= set(found), place
    elif isinstance(released, dict):
        for key, value in released.items():
            if key in ("excess", "excess_ci"):
                assert_same_excess(found[key], value, released["h"], f"{place}/{key}")
            else:
                assert_holds(found[key], value, f"{place}/{key}")
    elif isinstance(released, list):
        for index, (item, expected) in enumerate(zip(found, released, strict=True)):
            assert_holds(item, expected, f"{place}/{index}")
    elif isinstance(released, float):
        relative, absolute = (1e-5, 1e-5) if any(word in place for word in FROM_REFERENCE) else (1e-6, 1e-9)
        assert found == pytest.approx(released, rel=relative, abs=absolute, nan_ok=True), place
    else:
        assert found == released, place


def assert_same_excess(found, released, h, place):
    """The frontier is promised to 0.3% of h. A confidence interval on two paths magnifies that error 13 times."""
    share = 0.04 if place.endswith("_ci") else 0.003
    rows = zip(found, released, h, strict=True) if isinstance(released, list) else [(found, released, h)]
    for now, before, size in rows:
        assert now == (None if before is None else pytest.approx(before, abs=share * abs(size) + 1e-5)), place
