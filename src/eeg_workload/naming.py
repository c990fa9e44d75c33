"""Short names for values and for users' text. Random seeds are made from them, so they can change a result."""

import hashlib
import json
from typing import Any


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, allow_nan=False).encode()).hexdigest()[:20]


def path_safe(text: str) -> str:
    """Users' text as one path component. Different texts stay different."""
    last = len(text) - 1
    safe = "".join(
        c if c.isalnum() or c in "_-" or (c in ". " and 0 < i < last) else "".join(f"@{b:02X}" for b in c.encode())
        for i, c in enumerate(text)
    )
    return safe if len(safe.encode()) <= 120 else f"{safe[:24]}@{digest(text)[:10]}"
