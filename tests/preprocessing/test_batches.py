import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbError, GsbWarning, UsageError

KEYS = {"time_key": "day", "label_key": "cell_type"}
DESIGNS = {
    "uneven": "day >= 0",
    # No batch spans the course: each meets the next on one day.
    "chain": "(day <= 1 and batch == 'batch1') or (1 <= day <= 4 and batch == 'batch2') "
    "or (day >= 4 and batch == 'batch3')",
    "sorted": "batch != 'batch1' or cell_type != 'neuron'",
}


@pytest.fixture(scope="module")
def _harmony():
    pytest.importorskip("harmonypy")


def simulated(rule, **design):
    """The same cells without and with batches."""
    clean, batched = (gsbcli.datasets.branching(3000, 300, batches=n, **design) for n in (None, 3))
    rows = batched.obs.eval(f"({rule}) and not true_poor").to_numpy()
    return clean[rows].copy(), batched[rows].copy()


def decoded_means(cells, groups):
    decoded = Projection.from_uns(cells.uns["gsb_projection"]).decode(cells.obsm["X_pca"])
    return pd.DataFrame(decoded - decoded.mean(axis=0), cells.obs_names).groupby(groups, observed=True).mean()


def relative_error(cells, clean, groups):
    found, true = decoded_means(cells, groups), decoded_means(clean, groups)
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def fate_error(cells):
    model = gsbcli.fit(cells, trainer="none")
    found = gsbcli.fates(model, start=0).obsm["gsb_fates"]
    true = cells.obsm["true_fates"].loc[found.index]
    return np.abs(found[true.columns] - true).to_numpy().mean()


@pytest.mark.usefixtures("_harmony")
@pytest.mark.parametrize("design", DESIGNS)
def test_the_course_returns_to_the_clean_one(design):
    clean, batched = simulated(DESIGNS[design])
    clean, raw = (gsbcli.preprocess(counts, **KEYS, qc="fixed") for counts in (clean, batched))
    corrected = gsbcli.preprocess(batched, **KEYS, qc="fixed", batch_key="batch")
    groups = [raw.obs["day"], raw.obs["batch"]]
    assert relative_error(corrected, clean, groups) < 0.2 * relative_error(raw, clean, groups)
    variances = corrected.obsm["X_pca"].var(axis=0)
    assert len(variances) == 30 and (np.diff(variances) < 1e-4).all()


@pytest.mark.usefixtures("_harmony")
def test_fates_return_to_the_clean_ones():
    clean, batched = simulated(DESIGNS["sorted"])
    best, worst, corrected = (
        fate_error(gsbcli.preprocess(counts, **KEYS, qc="fixed", n_components=10, batch_key=key))
        for counts, key in ((clean, None), (batched, None), (batched, "batch"))
    )
    assert worst > 1.3 * best and corrected < 1.15 * best


@pytest.mark.usefixtures("_harmony")
def test_a_condition_that_a_batch_favours_keeps_its_effect():
    rule = "(condition == 'control' and batch != 'batch3') or (condition == 'treated' and batch != 'batch1')"
    clean, batched = simulated(rule, conditions=2, fate_shift=0.5)
    clean = gsbcli.preprocess(clean, **KEYS, qc="fixed")
    cells = gsbcli.preprocess(batched, **KEYS, qc="fixed", condition_key="condition", batch_key="batch")
    groups = [cells.obs["day"], cells.obs["condition"]]
    found, true = (decoded_means(one, groups).loc[7.0].diff().iloc[1] for one in (cells, clean))
    assert found @ true / (true @ true) == pytest.approx(1, abs=0.1)
    assert np.linalg.norm(found - true) < 0.3 * np.linalg.norm(true)


@pytest.fixture(scope="module")
def small():
    return gsbcli.datasets.branching(1000, 120, conditions=2, batches=2)


@pytest.mark.usefixtures("_harmony")
def test_new_cells_decoding_and_perturbation(small):
    cells = gsbcli.preprocess(small, **KEYS, batch_key="batch")
    model = gsbcli.fit(cells, trainer="none", n_dims=8)
    first = cells[cells.obs["day"] == 0].copy()
    counts, fitted = small[first.obs_names].copy(), first.obsm["X_pca"][:, :8]

    def error(new):
        placed = gsbcli.predict(model, cells=new, start=0, to=1e-6, samples=1).obsm["X_pca"]
        return np.linalg.norm(placed - fitted) / np.linalg.norm(first.obsm["gsb_batch_shift"])

    assert error(first) < 0.01 and error(counts) < 0.3
    del counts.obs["batch"]
    with pytest.warns(GsbWarning, match="not corrected for their batch"):
        assert error(counts) > 0.7
    decoded = gsbcli.predict(model, to=7, genes=True)
    observed = cells[cells.obs["day"] == 7, decoded.var_names].X.mean(axis=0)
    assert np.corrcoef(decoded.X.mean(axis=0), observed)[0, 1] > 0.95
    drivers = small.var_names[small.var["true_driver"] == "skin"]
    table = gsbcli.perturb(model, z_scores=dict.fromkeys(drivers, 2.0), data=cells)
    skin = table.set_index("fate").loc["skin"]
    assert skin["perturbed"] > 2 * skin["unperturbed"] and skin["change_low"] > 0.3


@pytest.mark.usefixtures("_harmony")
def test_a_given_embedding_is_corrected_in_place(small):
    raw = gsbcli.preprocess(small, **KEYS, n_components=6)
    cells = gsbcli.preprocess(ad.AnnData(obs=raw.obs, obsm={"X_pca": raw.obsm["X_pca"]}), batch_key="batch")
    np.testing.assert_allclose(
        cells.obsm["X_pca"] - cells.obsm["gsb_batch_shift"], raw.obsm["X_pca"], atol=1e-5
    )

    def gap(one):
        first = one[one.obs["day"] == 0]
        return np.linalg.norm(
            pd.DataFrame(first.obsm["X_pca"])
            .groupby(first.obs["batch"].cat.codes.to_numpy())
            .mean()
            .diff()
            .iloc[1]
        )

    assert gap(cells) < 0.2 * gap(raw)


@pytest.mark.usefixtures("_harmony")
def test_batches_that_are_times_or_conditions_are_refused(small):
    counts = small.copy()
    counts.obs["run"] = np.where(counts.obs["day"] < 2, "early", "late")
    counts.obs.loc[["cell0", "cell1"], "run"] = "late"  # strays do not link them
    for key in ("day", "run"):
        with pytest.raises(UsageError, match="Batch and time are the same thing"):
            gsbcli.preprocess(counts, **KEYS, batch_key=key)
    with pytest.raises(UsageError, match="Batch and condition are the same thing"):
        gsbcli.preprocess(counts, **KEYS, condition_key="condition", batch_key="condition")
    counts.obs["run"] = np.where(counts.obs["day"] < 2, "early ", "late ") + counts.obs["batch"].astype(str)
    with pytest.warns(GsbWarning, match=r"never meet at one time: \('early batch1', 'early batch2'\), "):
        cells = gsbcli.preprocess(counts, **KEYS, batch_key="run")
    shift = cells.obsm["gsb_batch_shift"]
    np.testing.assert_allclose(shift[cells.obs["day"] < 2].mean(axis=0), 0, atol=1e-3)
    counts.obs.loc[counts.obs["day"] == 1, "run"] = None
    with pytest.raises(UsageError, match="have no batch"):
        gsbcli.preprocess(counts, **KEYS, batch_key="run")


def test_without_the_extra(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "harmonypy", None)
    with pytest.raises(GsbError, match=r"\[batch\]"):
        gsbcli.preprocess(small, **KEYS, batch_key="batch")
