import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.config.inputs import DataSettings
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbWarning, UsageError
from gsbcli.io.readers.gene_lists import read_gene_list
from gsbcli.preprocessing import pca
from gsbcli.preprocessing.new_cells import project_cells

CYCLE = [f"Cycle{n}" for n in range(20)]


@pytest.fixture(scope="module")
def cycling():
    """The score falls with time, but ten genes follow time alone."""
    rng, day = np.random.default_rng(0), np.repeat([0, 1, 2], 60)
    obs = pd.DataFrame({"day": day, "score": rng.normal(-day), "sex": rng.choice(["f", "m"], 180)})
    level = rng.normal(2, 0.1, (180, 50))
    level[:, :20] += np.outer(obs["score"], rng.normal(0, 0.5, 20))
    level[:, 20:30] += 0.6 * day[:, None]
    level[:, 30:33] += (obs[["sex"]] == "f").to_numpy()
    genes = pd.DataFrame(index=[*CYCLE, *(f"Other{n}" for n in range(30))])
    return ad.AnnData(rng.poisson(np.exp(level)).astype("f4"), obs.rename(index=str), genes)


def run(cells, **settings):
    return gsbcli.preprocess(cells, time_key="day", qc="fixed", n_components=4, **settings)


@pytest.mark.parametrize("route", ["whole", "lanczos", "streamed"])
def test_the_components_are_those_of_the_residuals(cycling, monkeypatch, tmp_path, route):
    given, settings = cycling, {}
    if route == "lanczos":
        monkeypatch.setattr(pca, "_FEW_GENES", 0)
        monkeypatch.setattr(pca, "_FLOPS_PER_VALUE", 0)
    if route == "streamed":
        pytest.importorskip("dask.array")
        cycling.copy().write_h5ad(given := tmp_path / "counts.h5ad")
        settings = {"stream": "always", "output": tmp_path / "cells.h5ad"}
    cells = run(given, regress_out=["score", "sex"], **settings)
    logged, obs = run(cycling).X.toarray(), cycling.obs
    terms = np.c_[obs["score"], obs["sex"] == "f"]
    slopes = np.linalg.lstsq(np.c_[terms, pd.get_dummies(obs["day"])].astype(float), logged, rcond=None)[0][
        :2
    ]
    residuals = logged - terms @ slopes
    variable = cells.var["highly_variable"].to_numpy()
    assert list(variable) == list(residuals.var(axis=0) > logged.var(axis=0) / 2) and not variable.all()
    residuals = residuals[:, variable]
    u, s, _ = np.linalg.svd(residuals - residuals.mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(np.abs(cells.obsm["X_pca"]), np.abs(u[:, :4] * s[:4]), atol=0.02)
    assert abs(np.corrcoef(cells.obsm["X_pca"][:, 0], obs["day"])[0, 1]) > 0.9


@pytest.mark.parametrize("batches", [False, True])
def test_new_cells_are_corrected_alike(cycling, batches):
    given = cycling.copy()
    given.obs["dish"] = np.arange(180) % 2
    if batches:
        pytest.importorskip("harmonypy")
    cells = run(given, regress_out=["score", "sex"], batch_key="dish" if batches else None)
    projection = Projection.from_uns(cells.uns["gsb_projection"]).first(3)
    placed = project_cells(cells if batches else given, projection, DataSettings())
    np.testing.assert_allclose(placed, cells.obsm["X_pca"][:, :3], atol=1e-3)
    del given.obs["sex"]
    with pytest.warns(GsbWarning, match="180 new cell.*'sex'"):
        project_cells(given, projection, DataSettings())


def test_what_cannot_be_regressed_out(cycling):
    given = cycling.copy()
    given.obs = given.obs.assign(batch=given.obs["day"].astype(str), gaps=given.obs["score"].shift())
    for name, says in (("scores", "Did you mean 'score'"), ("batch", "hardly varies"), ("gaps", "1 cell")):
        with pytest.raises(UsageError, match=says):
            run(given, regress_out=name)
    with pytest.raises(UsageError, match="use_rep="):
        run(given, regress_out="score", use_rep="X")


def test_excluded_genes_stay_measured_but_shape_nothing(preprocess, cycling, tmp_path):
    (tmp_path / "cycle.txt").write_text("\n".join([*map(str.upper, CYCLE), "Absent"]))
    cells = preprocess(
        cycling, "--exclude-genes", tmp_path / "cycle.txt", "--regress-out", "sex,gsb_n_genes,score"
    )
    assert list(cells.uns["gsb_projection"]["genes"]) == list(cells.var_names[cells.var["highly_variable"]])
    assert not cells.var["highly_variable"][:20].any() and cells.var["highly_variable"][20:30].all()
    assert cells.n_vars == 50 and "'Absent'" in preprocess.err
    assert run(cycling, exclude_genes=cycling.var_names[:20]).var["highly_variable"].sum() == 30
    config = {"preprocess": {"exclude_genes": str(tmp_path / "cycle.txt")}}
    assert tmp_path / "cycle.txt" in gsbcli.input_files(preprocess.write(cycling), config=config)


@pytest.mark.parametrize(
    "text",
    [
        "# cycle\r\nMki67\r\n\r\nTop2a \r\n",
        "Mki67, Top2a",
        '"","x"\n"1","Mki67"\n"2","Top2a"\n',
        '"x"\n"Mki67"\n"Top2a"\n',
        "Table 1\nphase;Gene symbol\nS;Mki67\nG2;Top2a\n",
    ],
)
def test_lists_of_genes(tmp_path, text):
    (tmp_path / "genes.txt").write_text(text, "utf-8-sig")
    assert read_gene_list(tmp_path / "genes.txt", None) == ["Mki67", "Top2a"]
