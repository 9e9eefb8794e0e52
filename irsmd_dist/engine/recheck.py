"""Compares an exact solution that an earlier release stored, under a weaker standard of proof, with a new one."""

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.references.reference import Reference
from irsmd_dist.results.manifest import StoredReference

_SAME_VALUE, _SAME_POINT = 1e-5, 1e-4  # the relative differences up to which two answers count as the same


def needs_recheck(stored: StoredReference, seconds: float) -> bool:
    """Return whether a stored record holds claims of an earlier release's solver that can be checked in this time."""
    if stored.check == "out of time":
        return seconds > (stored.seconds or 0)
    has_claims = stored.has_x or stored.lines or stored.source == "bounds" or stored.seconds is not None
    return stored.check == "pending" and bool(has_claims)


def contradictions(stored: StoredReference, stored_x: Array | None, found: Reference) -> list[str]:
    """Return a phrase for each stored value that the new solve has proven wrong, such as "h* was 5 and is 7"."""
    phrases = []
    # Values near 0 are compared with the largest f and h that the new solve has seen.
    sizes = np.max(found.points, axis=0) if found.points else (0.0, 0.0)
    claims = [
        ("f*", stored.f, found.f, found.f_star_lower, found.f_star_upper, sizes[0]),
        ("h*", stored.h, found.h, found.h_star_lower, found.h_star_upper, sizes[1]),
    ]
    for name, old, new, lower, upper, size in claims if stored.source != "given" else ():
        if old is None:
            continue
        error = _SAME_VALUE * abs(old) + 1e-12 * size
        if (lower is not None and old < lower - error) or (upper is not None and old > upper + error):
            phrases.append(f"{name} was {old:.6g} and " + ("cannot be that" if new is None else f"is {new:.6g}"))
    if stored_x is not None and found.x is not None and found.unique:
        distance = np.linalg.norm(stored_x - found.x) / (np.linalg.norm(found.x) or 1.0)
        if distance > _SAME_POINT:
            phrases.append(f"x* was off by {100 * distance:.3g}% of the true one's length")
    return phrases


def valid_lines(stored: StoredReference, found: Reference) -> list[tuple[float, float]]:
    """Return the stored bounds h ≥ height − slope·f that no point of the new solve violates."""
    return [
        (height, slope)
        for height, slope in stored.lines
        if all(height - slope * f <= h + 1e-9 * abs(height) for f, h in found.points)
    ]
