import subprocess
import sys

SCRIPT = """
from fasthedge.cli import warmup
from fasthedge_kernels.jit import Formula, all_compilable

warmup.run(None)
for found in all_compilable():
    assert found._compiled if isinstance(found, Formula) else len(found.signatures) == 1, found
"""


def test_warmup_reaches_every_kernel():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "compiled and cached" in done.stdout
    assert "Warning" not in done.stderr
