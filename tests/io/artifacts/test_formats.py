"""Files of every released format version still open, and sample configs and docs match the code."""

import re
import shutil
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
import yaml
from typer.main import get_command

import gsbcli
from gsbcli.cli.app import app
from gsbcli.config.loading import load_config
from gsbcli.io.artifacts.record import FORMAT_VERSION, MADE_BY

ROOT = Path(__file__).parents[3]
CONFIGS = sorted(path for path in (ROOT / "sample_configs").glob("*.yaml") if "lineages" not in path.name)


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def released(request, tmp_path):
    name = f"format_{request.param}"
    return shutil.copytree(ROOT / "tests" / "fixtures" / name, tmp_path / name)


def test_every_released_artifact_opens_whole(gsb, released):
    kinds = set()
    for path in filter(Path.is_file, released.rglob("*")):
        loaded, summary = gsbcli.load(path), yaml.safe_load(gsb("info", path).out)
        assert f"format_{summary['format_version']}" == released.name
        kinds.add(summary["kind"])
        if path.suffix == ".yaml":
            assert loaded == yaml.safe_load(path.read_text())
        else:
            assert repr(loaded) == repr(ad.read_h5ad(path))
    not_kept = {"simulation", "coupling", "velocity"} if released.name == "format_1" else set()
    not_yet = {"lineage", "trace"} if released.name in ("format_1", "format_2") else set()
    assert kinds == set(MADE_BY) - not_kept - not_yet


def test_every_kind_is_in_the_docs():
    page = (ROOT / "docs" / "files.md").read_text()
    assert not [kind for kind in MADE_BY if f"\n| {kind} |" not in page]
    assert f"The format version is {FORMAT_VERSION}." in page


def test_a_released_model_still_gives_its_paths(released):
    model, stored = (gsbcli.load(released / f"{name}.h5ad") for name in ("model", "prediction"))
    assert model.uns["gsb_weights"]["weights"].any()
    again = gsbcli.predict(model, deterministic=True, genes=True)
    np.testing.assert_allclose(again.obsm["X_pca"], stored.obsm["X_pca"], atol=0.01)
    np.testing.assert_allclose(again.X, stored.X, atol=0.01)


def test_released_artifacts_feed_the_next_commands(gsb, released, tmp_path):
    cells, output = released / "cells.h5ad", tmp_path / "output"
    gsb("prior", released / "moments.yaml", "-o", output)
    stored, fresh = (
        yaml.safe_load(path.read_text())["intervals"][0] for path in (released / "prior.yaml", output)
    )
    np.testing.assert_allclose(fresh["cross_covariance"], stored["cross_covariance"], atol=1e-9)
    gsb("fit", cells, "--prior", released / "prior.yaml", "--trainer", "none", "-o", output)
    gsb("evaluate", released / "prediction.h5ad", "--data", cells, "-o", output)
    stored, fresh = (
        yaml.safe_load(path.read_text())["times"][0] for path in (released / "metrics.yaml", output)
    )
    assert fresh["w1"] == pytest.approx(stored["w1"])
    gsb("drivers", released / "fates.h5ad", "--data", cells, "-o", tmp_path / "drivers.csv")
    gsb("generate", released / "score_model.h5ad", "-o", output)
    gsb("report", released, "-o", tmp_path / "report.html")
    config = {"fit": {"matching": {"width": 16, "depth": 2, "max_steps": 300}}}
    resumed = gsbcli.fit(
        gsbcli.load(cells), checkpoint=released / "checkpoint.h5ad", resume=True, config=config
    )
    assert resumed.uns["gsb_history"]["final"].any()


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_a_sample_config_is_valid(path):
    assert load_config(path).model_fields_set


def test_the_sample_of_defaults_has_every_key_at_its_default():
    listed = yaml.safe_load((ROOT / "sample_configs" / "defaults.yaml").read_text())
    assert listed == gsbcli.settings()


def test_every_command_and_flag_is_in_the_docs():
    pages = "\n".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    commands = get_command(app).commands
    flags = {
        flag
        for command in commands.values()
        for option in command.params
        for flag in option.opts
        if flag[:2] == "--"
    }
    assert not flags - set(re.findall(r"--[a-z-]+", pages))
    assert not [name for name in commands if f"gsb {name}" not in pages]
