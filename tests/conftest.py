import pytest
from hypothesis import HealthCheck, settings

from fasthedge_kernels.jit import all_compilable

# Seeded, and without deadlines, which compilation would break.
settings.register_profile(
    "fasthedge",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("fasthedge")


@pytest.fixture(scope="session", autouse=True)
def each_kernel_compiles_once():
    """A second signature would be compiled in production, whatever `fasthedge warmup` had done."""
    yield
    kernels = [found for found in all_compilable() if hasattr(found, "signatures")]
    assert [kernel.signatures for kernel in kernels if len(kernel.signatures) > 1] == []
