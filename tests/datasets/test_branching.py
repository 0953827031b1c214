import anndata as ad
import numpy as np
import pandas as pd
import pytest

from gsbcli.datasets import branching

FATES = ["muscle", "neuron", "skin"]


def last_shares(counts, *columns):
    last = counts.obs[counts.obs["day"] == 7]
    return pd.get_dummies(last["cell_type"])[FATES].groupby([last[c] for c in columns], observed=True).mean()


def test_the_plain_simulation_is_that_of_the_first_release():
    counts = branching(200, 40, seed=3)
    assert (counts.X.sum(), counts.X.nnz) == (48480, 6689)
    assert list(counts.obs) == ["day", "cell_type", "true_committed", "true_poor"]


@pytest.mark.parametrize(("shift", "neurons"), [(None, 0.7), (0, 0.45), (-0.45, 0)])
def test_arms_start_alike_and_end_at_their_true_shares(shift, neurons):
    counts = branching(30_000, 24, conditions=2, fate_shift=shift)
    true, obs = counts.uns["true_shares"], counts.obs
    np.testing.assert_allclose(true.loc[["control", "treated"], "neuron"], [0.45, neurons])
    np.testing.assert_allclose(last_shares(counts, "condition"), true, atol=0.03)
    # True fates are probabilities of the end, so every day's average to the shares.
    by_day = counts.obsm["true_fates"].groupby([obs["condition"], obs["day"]], observed=True).mean()
    np.testing.assert_allclose(by_day, np.repeat(true, 5, axis=0), atol=0.03)
    first = counts[obs["day"] == 0]
    means = first.to_df().groupby(first.obs["condition"], observed=True).mean()
    np.testing.assert_allclose(means.iloc[0], means.iloc[1], rtol=0.06, atol=0.1)


def test_replicates_scatter_around_their_arm():
    counts = branching(60_000, 24, conditions=2, fate_shift=0, replicates=6)
    true = counts.uns["true_replicate_shares"].set_index(["condition", "replicate"])
    assert 0.025 < true["neuron"].std() < 0.08
    np.testing.assert_allclose(last_shares(counts, "condition", "replicate"), true, atol=0.045)


def test_batches_change_the_counts_and_no_cells_state():
    clean, batched = branching(1500, 100), branching(1500, 100, batches=2)
    pd.testing.assert_frame_equal(batched.obs.drop(columns="batch"), clean.obs)
    pd.testing.assert_frame_equal(batched.obsm["true_fates"], clean.obsm["true_fates"])
    first = (batched.obs["batch"] == "batch1").to_numpy()
    assert np.log(batched.X[first].mean(axis=0) / clean.X[first].mean(axis=0)).std() > 0.2
    by_day = pd.Series(first).groupby(clean.obs["day"].to_numpy()).mean()
    np.testing.assert_allclose(by_day[[0, 7]], [0.8, 0.2], atol=0.07)


def test_the_command(gsb, tmp_path):
    call = ("simulate", "branching", "--n-cells", 200, "--n-genes", 30, "-o", tmp_path / "counts.h5ad")
    gsb.fails(*call, "--fate-shift", 0.1, says="--conditions", code=2)
    gsb.fails(*call, "--conditions", 2, "--fate-shift", 25, says="between -0.45 and 0.55", code=2)
    gsb.fails(*call, "--conditions", "A,A", says="different names", code=2)
    gsb.fails(*call, "--conditions", 5, "--replicates", 9, says="--n-cells", code=2)
    gsb(*call, "--conditions", "WT,KO", "--fate-shift", -0.45, "--replicates", 2, "--batches", 3)
    counts = ad.read_h5ad(call[-1])
    assert list(counts.obs["condition"].cat.categories) == ["WT", "KO"]
    assert counts.obs[["replicate", "batch"]].nunique().tolist() == [2, 3]
    assert counts.uns["true_shares"].loc["KO", "neuron"] == 0
