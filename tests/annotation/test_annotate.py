"""`gsb annotate`, on three groups of cells whose marker genes are known."""

import re
import shutil
import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import yaml

CONFIGS = Path(__file__).parents[2] / "sample_configs"
SIZES, MARKERS = (120, 90, 60), ("alpha", "=beta", "gamma")
GROUPS = np.repeat([0, 1, 2], SIZES)
FLAGS = ("--use-rep", "latent", "--embedding", "diffmap", "--n-clusters", 3)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("annotate"), np.random.default_rng(0)
    counts = rng.poisson(5 + 40 * np.eye(3, 30)[GROUPS]).astype("float32")
    obs = pd.DataFrame({"day": np.resize(["D0", "D2"], len(GROUPS))}, index=map(str, range(len(GROUPS))))
    var = pd.DataFrame(index=[*MARKERS, *(f"g{n}" for n in range(27))])
    latent = rng.normal(size=(len(GROUPS), 4)) + 9 * np.eye(3, 4)[GROUPS]
    ad.AnnData(counts, obs, var, obsm={"latent": latent}).write_h5ad(folder / "raw.h5ad")
    (folder / "few.yaml").write_text("annotate: {n_components: 2, max_cells: 200}")
    return folder / "raw.h5ad"


@pytest.fixture(scope="module")
def cluster(gsb, raw):
    settings = ("--time-key", "day", "--config", raw.with_name("few.yaml"))
    return lambda output, *more: gsb("annotate", raw, *FLAGS, *settings, *more, "-o", output)


@pytest.fixture(scope="module")
def clustered(cluster, raw):
    outcome = cluster(path := raw.with_name("c.h5ad"))
    assert outcome.out == f"{path}\n"
    assert "diffusion map" in outcome.err
    return path


def filled(clustered, path):
    text = clustered.with_name("c_map.yaml").read_text()
    for number, name in enumerate(["early", "late", "<b>T & NK</b>"]):
        text = re.sub(rf"(?m)^  {number}:", f"  {number}: {name}", text)
    path.write_text(text + "  Blood: [early, late]\n")
    return path


def test_clusters_and_markers_are_the_true_ones(clustered, raw):
    result = ad.read_h5ad(clustered)
    assert (result.obs["gsb_cluster"].astype(int) == GROUPS).all()  # 70 of them by their neighbours
    assert (result.X == ad.read_h5ad(raw).X).all()
    markers = pd.read_csv(clustered.with_name("c_markers.csv"))
    assert markers.groupby("cluster")["gene"].first().tolist() == ["alpha", "'=beta", "gamma"]
    assert clustered.with_name("c_clusters.png").read_bytes().startswith(b"\x89PNG")


def test_a_filled_map_gives_labels_that_later_commands_take(gsb, clustered, tmp_path):
    named, model, prediction = (tmp_path / f"{name}.h5ad" for name in ("named", "model", "prediction"))
    outcome = gsb("annotate", clustered, "--map", filled(clustered, tmp_path / "map.yaml"), "-o", named)
    assert "already have" in outcome.err
    assert "Warning" not in outcome.err
    obs = ad.read_h5ad(named).obs
    assert obs["gsb_branch"].value_counts().to_dict() == {"Blood": 210, "<b>T & NK</b>": 60}
    gsb("fit", named, "--trainer", "none", "-o", model)
    assert set(ad.read_h5ad(model).obs["gsb_label"]) == set(obs["gsb_branch"])
    gsb("predict", model, "-o", prediction)
    metrics = gsb(
        "evaluate", prediction, "--data", named, "--label-key", "gsb_subbranch", "--epsilon", 50
    ).out
    shares = yaml.safe_load(metrics)["times"][0]["labels"]["observed"]
    assert shares == pytest.approx({"early": 4 / 9, "late": 3 / 9, "<b>T & NK</b>": 2 / 9})


def test_a_filled_map_is_never_overwritten(gsb, cluster, clustered, tmp_path):
    output, path = tmp_path / "c.h5ad", filled(clustered, tmp_path / "c_map.yaml")
    before = path.read_text()
    cluster(output)
    assert list(tmp_path.glob("*.yaml")) == [path]  # the same seed gave the same clusters
    assert "not for these clusters" in cluster(output, "--n-clusters", 4).err
    assert len(list(tmp_path.glob("*.yaml"))) == 2
    assert path.read_text() == before
    gsb.fails("annotate", output, "--map", path, "-o", tmp_path / "n.h5ad", says="made for other clusters")


def test_a_blank_map_is_refused_and_may_be_replaced(gsb, cluster, clustered, tmp_path):
    path = Path(shutil.copy(clustered.with_name("c_map.yaml"), tmp_path))
    gsb.fails("annotate", clustered, "--map", path, "-o", tmp_path / "n.h5ad", says="not filled in")
    cluster(tmp_path / "c.h5ad", "--n-clusters", 5)
    assert len(yaml.safe_load(path.read_text())["clusters"]) == 5


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("subbranches: {a: [0, 1], b: [1]}", "in both 'a' and 'b'"),
        ("subbranches: {a: [0, 7]}", "names cluster '7'"),
        ("clusters: {0: early}\nbranches: {A: [erly]}", "Did you mean 'early'"),
        ("subbranch: {a: [0]}", "Did you mean 'subbranches'"),
        ("clusters: {0: no}", "in quotes"),
        ("clusters: [a, b]", "name: value"),
    ],
)
def test_a_wrong_map_is_explained(gsb, clustered, tmp_path, text, says):
    (tmp_path / "map.yaml").write_text(text)
    gsb.fails(
        "annotate", clustered, "--map", tmp_path / "map.yaml", "-o", tmp_path / "n.h5ad", says=says, code=2
    )


def test_clusters_that_a_map_leaves_out_stay_unlabelled(gsb, clustered, tmp_path):
    (tmp_path / "map.yaml").write_text("subbranches: {a: [0, 2]}")
    outcome = gsb("annotate", clustered, "--map", tmp_path / "map.yaml", "-o", tmp_path / "n.h5ad")
    assert "does not name cluster '1'" in outcome.err
    assert (ad.read_h5ad(tmp_path / "n.h5ad").obs["gsb_branch"].isna() == (GROUPS == 1)).all()


def test_the_papers_settings_run_with_phate_and_no_genes(gsb, raw, tmp_path):
    pytest.importorskip("phate", reason="needs the phate extra")
    cells, output = ad.read_h5ad(raw), tmp_path / "c.h5ad"
    ad.AnnData(obs=cells.obs, obsm={"X_pca": cells.obsm["latent"]}).write_h5ad(tmp_path / "bare.h5ad")
    outcome = gsb("annotate", tmp_path / "bare.h5ad", "--config", CONFIGS / "annotate.yaml", "-o", output)
    assert outcome.out == f"{output}\n"
    assert "(PHATE)" in outcome.err
    assert not (tmp_path / "c_markers.csv").exists()
    outcome = gsb("annotate", output, "--map", CONFIGS / "paper_lineages.yaml", "-o", tmp_path / "n.h5ad")
    assert "another k-means run" in outcome.err
    obs = ad.read_h5ad(tmp_path / "n.h5ad").obs
    assert obs[["gsb_cluster", "gsb_subbranch", "gsb_branch"]].nunique().tolist() == [30, 10, 6]
    assert set(obs.loc[obs["gsb_branch"] == "ESC", "gsb_cluster"]) == {"2", "20", "5", "19"}
    assert ((pd.crosstab(obs["gsb_cluster"], GROUPS) > 0).sum(axis=1) == 1).all()


def test_without_phate_it_says_how_to_install_it(gsb, raw, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "phate", None)
    call = ("annotate", raw, "--use-rep", "latent", "-o", tmp_path / "c.h5ad")
    gsb.fails(*call, "--embedding", "phate", says='pip install ".[phate]"')
    assert not list(tmp_path.iterdir())
    assert "diffusion map stands in" in gsb(*call, "--n-clusters", 2).err


def test_more_clusters_than_cells_are_refused(gsb, raw, tmp_path):
    call = ("annotate", raw, "--use-rep", "latent", "--n-clusters", 500, "-o", tmp_path / "c.h5ad")
    gsb.fails(*call, says="270 distinct cells are too few", code=2)
