import os
import subprocess
import sys

NODE = """
import sys
import llvmlite.binding as llvm

features = llvm.get_host_cpu_features()
features["avx512f"] = sys.argv[1] == "wide"
llvm.get_host_cpu_features = lambda: features

import numpy as np
import xmorris as xm

xm.kernels.MOST_EFFECTS = 0
design = xm.trajectory_design({"a": (0, 1)}, 8, rng=0)
y = np.random.default_rng(0).random((8, 2, 100))
expected = np.abs(y[:, 1] - y[:, 0]).mean(axis=0) * 1.5
np.testing.assert_allclose(xm.analyze(design, y.reshape(16, -1)).mu_star[0], expected)
"""


def test_a_cache_that_unlike_processors_share(tmp_path):
    shared = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    for processor in ("narrow", "wide"):
        command = [sys.executable, "-c", NODE, processor]
        done = subprocess.run(command, env=shared, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
