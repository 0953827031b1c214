"""`gsb moments --plot`."""

from xml.etree import ElementTree

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import yaml


@pytest.fixture
def cells(tmp_path):
    """40 components: the second is constant, and the last has two peaks."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(600, 40))
    points[:, 1], points[:, 39] = 7, points[:, 39] + rng.choice([-6, 6], 600)
    obs = pd.DataFrame({"gsb_time": np.repeat([0.0, 2.5], 300)}, index=map(str, range(600)))
    ad.AnnData(obs=obs, obsm={"X_pca": points}).write_h5ad(tmp_path / "cells.h5ad")
    return tmp_path / "cells.h5ad"


def test_the_plot_shows_the_leading_and_the_least_gaussian_components(gsb, cells, tmp_path):
    outcome = gsb("moments", cells, "--n-dims", 40, "-o", tmp_path / "m.yaml", "--plot", tmp_path / "m.svg")
    assert outcome.out == f"{tmp_path / 'm.yaml'}\n"
    assert "first 20 of 40" in outcome.err
    texts = [node.text for node in ElementTree.parse(tmp_path / "m.svg").findall(".//{*}text")]
    titles = [text for text in texts if text.startswith("X_pca")]
    assert (len(titles), titles[0], titles[-1]) == (30, "X_pca 1", "X_pca 40")
    assert texts.count("constant") == 2
    for snapshot in yaml.safe_load((tmp_path / "m.yaml").read_text())["snapshots"]:
        distance = snapshot["normality"]["ks_distance"][39]
        assert distance > 0.15
        assert f"{distance:.2f}*" in texts


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_the_name_chooses_the_format(gsb, cells, tmp_path, suffix, start):
    gsb("moments", cells, "--n-dims", 1, "-o", tmp_path / "m.yaml", "--plot", tmp_path / f"m.{suffix}")
    assert (tmp_path / f"m.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("output", "plot", "says"),
    [
        ("m.yaml", "m.gif", "must end in"),
        ("m.yaml", "no/m.png", "does not exist"),
        ("m.png", "m.png", "both"),
    ],
)
def test_a_bad_plot_name_leaves_no_output(gsb, cells, tmp_path, output, plot, says):
    gsb.fails("moments", cells, "-o", tmp_path / output, "--plot", tmp_path / plot, says=says, code=2)
