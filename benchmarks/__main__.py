"""Every benchmark, one after another, each on one core: python -m benchmarks [--serology FOLDER]"""

import os
import subprocess
import sys

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

for name in (
    "posteriors",
    "noisy",
    "one_number",
    "peers",
    "verdict",
    "notices",
    "estimated_errors",
    "discrepancy",
    "scaling",
    "matching",
    "matching_stress",
    "high_dimensional",
    "throughput",
):
    print(f"\n## {name}\n", flush=True)
    words = sys.argv[1:] if name == "posteriors" else []
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *words], env=os.environ | ONE_THREAD, check=True)
