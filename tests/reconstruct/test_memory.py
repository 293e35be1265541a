"""A job that will not fit in this machine's memory says so before it starts."""

from types import SimpleNamespace

import psutil
import pytest

import cuqipy_aet as aet
from cuqipy_aet._reconstruct import memory

MESH = aet.mesh.unit_disc(30)
INPUTS = aet.boundary.harmonics(aet.boundary.arc_by_angle(MESH, 0, 3), 24)  # about 1 GB
GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Give this process so many free GB, a line of /proc/self/cgroup, and the groups' files."""

    def set_up(free, membership="", files=None):
        monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=free * GB))
        monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
        monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
        for name, text in {"membership": membership, **(files or {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))

    return set_up


def refusal(call=aet.reconstruct, **options):
    """The data are too few, so a job that gets past the check of memory stops there."""
    with pytest.raises(ValueError) as caught:
        call(MESH, INPUTS, [[1.0], [1.0]], **options)
    return str(caught.value)


@pytest.mark.parametrize("call", [aet.reconstruct, aet.reconstruct_series])
def test_the_machines_free_memory_counts(machine, call):
    machine(0.5)
    assert "need about 1 GB of memory; only 0.5 GB are free on this machine" in refusal(call)
    assert "The data have shape" in refusal(call, levels=(4, 8))
    machine(2)
    assert "The data have shape" in refusal(call)


VERSION_1 = {
    "memory/memory.limit_in_bytes": GB,  # a container sees its own group as the root
    "memory/memory.usage_in_bytes": GB // 2,
    "memory/memory.stat": f"total_active_file {GB // 10}\ntotal_inactive_file {GB // 10}\n",
}
VERSION_2 = {
    "job/step/memory.max": "max\n",
    "job/memory.max": GB,
    "job/memory.current": GB // 2,
    "job/memory.stat": f"anon 1\nactive_file 0\ninactive_file {GB // 5}\n",
}


@pytest.mark.parametrize(
    ("membership", "files"),
    [("5:cpu:/\n4:memory:/docker/a:b\n0::/\n", VERSION_1), ("0::/job/step\n", VERSION_2)],
)
def test_a_cgroups_limit_counts_less_what_it_holds_beside_cached_files(machine, membership, files):
    machine(100, membership, files)
    assert "only 0.7 GB are free within the limit of this container" in refusal()


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs limits on the address space")
def test_a_limit_on_the_address_space_counts(machine):
    machine(100)
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + GB // 2, before[1]))
    try:
        assert "(ulimit -v)" in refusal()
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


@pytest.mark.parametrize(("free", "workers"), [(0.1, 1), (3, 2), (100, 8)])
def test_workers_share_the_free_memory(machine, free, workers):
    machine(free)
    assert memory.workers_that_fit(INPUTS, 8) == workers
