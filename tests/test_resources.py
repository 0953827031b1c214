"""A job's own cores and memory, from made-up cgroup trees."""

import os

import pytest

from gsbcli import resources
from gsbcli.parallel import thread_count

GB = 2**30
JOBS = {
    "limit on an enclosing group": (
        "0::/slurm/job_7/step_0/task_0",
        {
            "slurm/job_7/memory.max": GB // 2,
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_7/step_0/task_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": 1,
        },
    ),
    "container": ("0::/", {"memory.high": GB // 2, "memory.max": GB, "cpu.max": "300000 100000"}),
    "version 1": (
        "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/job_7\n1:name=systemd:/other\n0::/",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/memory.limit_in_bytes": GB // 2,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/job_7/cpu.cfs_quota_us": 150000,
            "cpu/job_7/cpu.cfs_period_us": 50000,
        },
    ),
    "named as the host sees it": (
        "0::/docker/3f2a/worker",
        {"worker/memory.max": GB // 2, "cpu.max": "300000 100000"},
    ),
}


@pytest.fixture
def job(monkeypatch, tmp_path):
    for name in ("OMP_NUM_THREADS", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_HIERARCHY", tmp_path)

    def enter(membership, files):
        for name, content in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return enter


@pytest.mark.parametrize("name", JOBS)
def test_the_tightest_cgroup_counts(job, name):
    job(*JOBS[name])
    assert (resources.available_memory(), thread_count(None)) == (GB // 2, 3)


def test_without_cgroups_affinity_and_slurm_count(job, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # all of the node's
    assert resources.available_memory() > GB
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert (resources.available_memory(), thread_count(None)) == (300 * 2**20, 6)
