"""How kernels are compiled."""

import subprocess
import sys

KERNELS = """
import numpy as np
from gisspatialstats.core.jit import kernel

@kernel(fastmath=True)
def square(x):
    return x**2

@kernel
def has_a_square(x):
    squared = x**2
    return squared == squared

print(square(3.0), has_a_square(np.nan))
"""


def test_a_fast_kernel_does_not_hide_nan_from_later_ones(tmp_path):
    (script := tmp_path / "kernels.py").write_text(KERNELS)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["9.0", "False"]
