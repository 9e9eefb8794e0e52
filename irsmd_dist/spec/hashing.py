"""The hash function from which ids and digests are made. planning/ids.py says what goes into each id."""

import hashlib
import json
from typing import Any


def short_hash(*parts: Any) -> str:
    """Hash JSON values to 16 hexadecimal digits. Stored ids are made with this function, so it must never change."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
