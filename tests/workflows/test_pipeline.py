"""The Snakemake pipeline on the local executor, and the shell script with the same chain."""

import os
import subprocess
import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
import yaml

PIPELINE = Path(__file__).parents[2] / "workflows" / "pipeline"
LABEL = "it's a $(type)"  # as much as a shell can trip over
SETTINGS = {
    "seed": 5,
    "noise": 0.3,
    "fit": {"trainer": "none"},
    "preprocess": {"n_components": 5},
    "fates": {"samples": 10},
    "validate": {"seeds": 2, "noises": [0.1, 0.3]},
}
ARTIFACTS = ("cells.h5ad", "model.h5ad", "metrics.yaml", "validation.yaml", "drivers.csv", "report.html")


def read(path):
    return yaml.safe_load(path.read_text())


def execute(*command, folder, succeeds=True):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(folder / "cache")}
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True
    )
    logs = [log.read_text() for log in folder.glob("*/logs/*.log")]
    assert (done.returncode == 0) == succeeds, "\n".join([done.stdout, done.stderr, *logs])
    return done.stdout + done.stderr


def snakemake(folder, *arguments, succeeds=True, **changes):
    pytest.importorskip("snakemake", reason='needs pip install ".[workflow]"')
    config = {
        "samples": "the sheet.csv",
        "output": "it's out",
        "label_key": LABEL,
        "settings": "my settings.yaml",
    }
    small = {kind: {"threads": 1} for kind in ("preprocess", "fit", "simulate")}
    (folder / "pipeline.yaml").write_text(yaml.safe_dump(config | {"resources": small} | changes))
    command = [sys.executable, "-m", "snakemake", "-s", PIPELINE / "Snakefile", "--cores", 2, *arguments]
    return execute(*command, "--configfile", "pipeline.yaml", folder=folder, succeeds=succeeds)


@pytest.fixture(scope="module")
def project(gsb, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    gsb("simulate", "branching", "--n-cells", 400, "--n-genes", 100, "-o", folder / "counts.h5ad")
    counts = ad.read_h5ad(folder / "counts.h5ad")
    counts.obs[LABEL], counts.obs["clone"] = counts.obs["cell_type"], np.arange(counts.n_obs) % 20
    for day in (0, 4, 7):
        sample = counts[counts.obs["day"] == day]
        ad.AnnData(sample.X, sample.obs[[LABEL, "clone"]], sample.var).write_h5ad(folder / f"day {day}.h5ad")
    (folder / "the sheet.csv").write_text("path,time\nday 0.h5ad,D0\nday 4.h5ad,D4\nday 7.h5ad,D7\n")
    settings = SETTINGS | {"validate": SETTINGS["validate"] | {"clone_key": "clone"}}
    (folder / "my settings.yaml").write_text(yaml.safe_dump(settings))
    return folder


@pytest.fixture(scope="module")
def by_script(project):
    flags = ("--config", "my settings.yaml", "--threads", 1)
    execute("bash", PIPELINE / "chain.sh", "the sheet.csv", "by script", LABEL, *flags, folder=project)
    return project / "by script"


@pytest.fixture(scope="module")
def by_snakemake(project):
    snakemake(project)
    return project / "it's out"


def test_the_script_goes_from_the_sheet_to_the_report(by_script):
    assert [name for name in ARTIFACTS if not (by_script / name).is_file()] == []
    assert [entry["time"] for entry in read(by_script / "metrics.yaml")["times"]] == [4, 7]


def test_the_pipeline_fans_out_and_reports_the_merged_verdict(by_snakemake):
    assert [name for name in ARTIFACTS if not (by_snakemake / name).is_file()] == []
    jobs = {f"time_4.0_noise_{noise}_seed_{seed}" for noise in (0.1, 0.3) for seed in (5, 6)}
    assert {path.stem for path in (by_snakemake / "validation").iterdir()} == jobs | {"clones"}
    (entry,) = read(by_snakemake / "validation.yaml")["times"]
    assert entry["verdict"].lower() in (by_snakemake / "report.html").read_text().lower()


def test_the_pipeline_gives_the_results_of_the_script(by_snakemake, by_script):
    assert (by_snakemake / "drivers.csv").read_text() == (by_script / "drivers.csv").read_text()
    merged, whole = (read(folder / "validation.yaml") for folder in (by_snakemake, by_script))
    assert merged["gsb"]["inputs"] == [str(by_snakemake / "cells.h5ad")]
    assert merged["gsb"]["settings"]["validate"] == whole["gsb"]["settings"]["validate"] | {"times": [4]}
    assert (merged["noise"], merged["clones"]) == (0.3, whole["clones"])
    for ours, theirs in zip(merged["noises"], whole["noises"], strict=True):
        assert ours["noise"] == theirs["noise"]
        for key in ("seeds", "spread", "w1", "energy", "at_control_size"):
            assert ours["times"][0][key] == theirs["times"][0][key]


def test_a_slurm_run_repeats_only_what_a_change_touches(project, by_snakemake):
    pytest.importorskip("snakemake_executor_plugin_slurm", reason='needs pip install ".[workflow]"')
    profile = ("--profile", PIPELINE / "profiles" / "slurm")
    on_gpu = {"fit": {"gpu": 1, "threads": 2}}
    planned = snakemake(project, *profile, "--dry-run", "--printshellcmds", seeds=3, resources=on_gpu)
    commands = [line for line in planned.splitlines() if "-m gsbcli validate" in line and "--seeds=1" in line]
    assert len(commands) == 2
    assert all("--seed=7" in line and "--device cuda --threads 2" in line for line in commands)
    assert "gpu=1" in planned and "mem_mb=4000" in planned
    assert "-m gsbcli fit" not in planned and "-m gsbcli preprocess" not in planned


def test_a_misspelt_key_is_refused(project):
    assert "Did you mean 'noises'?" in snakemake(project, "--dry-run", succeeds=False, noise=[1])
