"""The pytest-benchmark suite: `pytest bench`. It times fasthedge alone, to catch regressions."""

import pytest

from bench.workloads import all_workloads


@pytest.mark.parametrize("workload", all_workloads(), ids=lambda workload: workload.name)
def test_speed(benchmark, workload):
    contender = workload.ours()
    first = contender.run()
    benchmark.extra_info.update(units=contender.units, unit=workload.unit)
    last = benchmark(contender.run)
    assert type(last) is type(first)
    if contender.error:
        assert contender.error(last) == contender.error(first)
