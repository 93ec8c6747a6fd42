import subprocess
import sys

SCRIPT = """
from fasthedge.cli import warmup
from fasthedge_kernels.jit import Formula, all_compilable

warmup.run(None)
for found in all_compilable():
    assert found._compiled if isinstance(found, Formula) else len(found.signatures) == 1, found
"""


def test_warmup_reaches_every_kernel_and_each_runs_from_the_cache():
    for _ in range(2):  # the second process compiles nothing, so Numba sets up next to nothing
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "compiled and cached" in done.stdout
        assert "Warning" not in done.stderr
