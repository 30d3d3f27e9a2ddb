"""The hardware and software behind a result. Nothing here identifies a host or its user."""

import os
import platform
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any


@cache
def describe_machine() -> dict[str, Any]:
    packages = {name: version(name) for name in ("qdp-gym", "numpy", "scipy", "numba")}
    return {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "system": platform.system(),
        "versions": {"Python": platform.python_version(), **packages},
    }


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", listing.read_text()) if listing.exists() else None
    return named[1].strip() if named else platform.processor() or platform.machine()
