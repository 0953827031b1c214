"""The chain on real time courses, with default settings."""

from pathlib import Path

import anndata as ad
import numpy as np
import pytest
import yaml

import gsbcli

CONFIGS = Path(__file__).parents[1] / "sample_configs"


def test_the_piped_chain_beats_the_previous_snapshot_on_klein(gsb, real_data, tmp_path):
    cells = tmp_path / "cells.h5ad"
    piped = gsb("preprocess", real_data / "klein.h5ad", "--time-key", "day", "-o", cells).out
    piped = gsb("fit", "-", "--hold-out", 4, "-o", tmp_path / "model.h5ad", stdin=piped).out
    piped = gsb("predict", "-", "--from", 2, "--to", 4, "-o", tmp_path / "day4.h5ad", stdin=piped).out
    (entry,) = yaml.safe_load(gsb("evaluate", "-", "--data", cells, stdin=piped).out)["times"]
    for measure in ("w1", "energy"):
        assert entry["at_control_size"][measure] < entry["controls"]["previous_snapshot"][measure]


def test_left_out_times_of_the_embryoid_bodies(gsb, real_data, tmp_path):
    flags = ["--time-key", "time", "--use-rep", "X_white5", "--seeds", 1]
    gsb("validate", real_data / "embryoid_body.h5ad", *flags, "-o", tmp_path / "v.yaml")
    times = yaml.safe_load((tmp_path / "v.yaml").read_text())["times"]
    assert (
        np.mean([entry["w1"] for entry in times]) <= 0.91
        and np.mean([entry["energy"] for entry in times]) <= 0.16
    )


def test_the_worm_runs_to_a_lineage_evaluation(gsb, real_data, saved, tmp_path):
    config = yaml.safe_load((CONFIGS / "worm.yaml").read_text()) | {
        "predict": {"from": 360, "to": [420], "samples": 4},
    }
    gsb("run", real_data / "worm.h5ad", "--config", saved(config), "--no-validation", "-o", tmp_path)
    (entry,) = yaml.safe_load((tmp_path / "metrics.yaml").read_text())["times"]
    assert entry["labels"]["total_variation"] < 0.3 and (tmp_path / "report.html").exists()


@pytest.mark.filterwarnings("ignore::anndata.OldFormatWarning")
def test_couplings_of_larrys_distant_cells_do_not_overflow(real_data):
    cells = ad.read_h5ad(real_data / "larry.h5ad")
    model = gsbcli.fit(
        cells, time_key="time_info", noise=0.01, config={"fit": {"matching": {"max_steps": 100}}}
    )
    assert np.isfinite(model.uns["gsb_history"]["held_out_loss"]).all()
