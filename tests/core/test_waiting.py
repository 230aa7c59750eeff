"""Some of CuPy's wrappers make the host wait for the device."""

import re
from pathlib import Path

import pcs_array as pcs


def test_wrappers_that_make_cupy_wait_are_not_called():
    for file in Path(pcs.__file__).parent.rglob("*.py"):
        assert not re.search(r"xp\.(sign|clip|unique_\w+)\(", file.read_text("utf-8")), file
