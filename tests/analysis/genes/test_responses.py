"""The test of genes between arms, against limma and on simulations whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from gsbcli.analysis.genes.differential import Pseudobulks, p_values
from gsbcli.analysis.genes.expression import MeasuredGenes
from gsbcli.analysis.genes.responses import pooled_responses, responses_by_label

N_GENES, RESPONDING = 100, [f"G{number}" for number in range(8)]


def experiment(seed, effect=0, dishes=3, spread=0.2, donors=0, sizes=((25, 25), (25, 25)), depth=1, times=2):
    """Two types in two arms. A dish keeps its bias over time, and the first genes of type A may respond."""
    rng = np.random.default_rng(seed)
    levels = rng.normal(0, 1, N_GENES) + rng.normal(0, 0.7, (2, N_GENES))
    levels[:, : len(RESPONDING)] = 1
    biases = rng.normal(0, spread, (2, dishes, N_GENES)) + rng.normal(0, donors, (dishes, N_GENES))
    samples = np.array(list(np.ndindex(times, 2, dishes, 2)))
    time, arm, dish, kind = samples.repeat(np.array(sizes)[samples[:, 1], samples[:, 3]], axis=0).T
    logs = levels[kind] + biases[arm, dish]
    logs[(arm == 1) & (kind == 0), : len(RESPONDING)] += effect
    counts = rng.poisson(np.exp(logs) * rng.gamma(3, 1 / 3, logs.shape) * np.where(arm, depth, 1)[:, None])
    cells = pd.DataFrame(
        {
            "row": np.arange(len(arm)),
            "time": time,
            "treated": arm == 1,
            "replicate": dish + dishes * arm * (not donors),
            "label": pd.Categorical.from_codes(kind, ["A", "B"]),
        }
    )
    var = pd.DataFrame(index=[f"G{number}" for number in range(N_GENES)])
    return cells, MeasuredGenes(sparse.csr_matrix(counts), var, 200, np.e)


def found(table):
    return table[table["q_value"] < 0.05]


def test_p_values_follow_limmas():
    """Its values are from limma 3.54.1: eBayes(lmFit(t(means), model.matrix(~ donor + arm)))."""
    rng = np.random.default_rng(0)
    means = rng.normal(size=(6, 400)) * 0.3 * np.sqrt(8 / rng.chisquare(8, 400))
    means += rng.normal(size=(3, 400))[[0, 1, 2, 0, 1, 2]]
    means[3:, :40] += np.linspace(0.1, 2.5, 40)
    samples = np.arange(6)
    bulks = Pseudobulks(
        samples > 2, samples % 3, np.full(6, 200), means, np.full((6, 400), 199.0), np.full(400, 99)
    )
    limma = np.array([0.30, 1.23, 0.68, 0.98, 4.22, 5.56, 2.86, 2.84, 4.79, 8.96, 6.69, 5.75, 13.85, 9.87])
    ours = -np.log10(p_values([bulks], True)[0:40:3])
    assert stats.spearmanr(ours, limma).statistic > 0.95
    np.testing.assert_allclose(ours[limma < 3], limma[limma < 3], rtol=0.2)
    assert (ours < limma + 0.2).all()


def test_without_replicates_it_is_students_test_of_the_cells():
    cells = np.random.default_rng(0).normal(size=(2, 30, 50)) + np.array([0, 0.5])[:, None, None]
    arms, sizes = np.arange(2), np.full(2, 30)
    bulks = Pseudobulks(arms == 1, arms, sizes, cells.mean(axis=1), 30 * cells.var(axis=1), np.full(50, 60))
    np.testing.assert_allclose(p_values([bulks], False), stats.ttest_ind(*cells).pvalue, rtol=0.15)


@pytest.mark.parametrize(
    "design",
    [{}, {"sizes": ((60, 6), (6, 60))}, {"depth": 0.4, "spread": 0.05}],
    ids=["even", "shares", "depth"],
)
def test_identical_arms_seldom_have_a_gene(design):
    labels = [found(responses_by_label(*experiment(seed, **design)))["label"].nunique() for seed in range(15)]
    assert sum(labels) <= 3


def test_cells_alone_would_take_the_dishes_for_a_response():
    cells, genes = experiment(0, spread=0.3)
    table = responses_by_label(cells.assign(replicate=-1), genes)
    assert len(found(table)) > 10 and set(table["evidence_from"]) == {"cells"}


def test_a_response_is_found_in_its_type_alone():
    table = found(responses_by_label(*experiment(0, effect=1.5)))
    assert set(table["label"]) == {"A"} and set(RESPONDING) <= set(table["gene"]) and len(table) <= 10
    assert (table["difference"][:8] > 0.5).all() and set(table["evidence_from"]) == {"replicates"}


def test_a_change_of_shares_shows_in_the_pooled_table_only():
    cells, genes = experiment(0, sizes=((60, 15), (15, 60)), spread=0.1)
    assert len(found(pooled_responses(cells, genes))) > 20 and not len(
        found(responses_by_label(cells, genes))
    )


def test_shared_donors_are_paired():
    cells, genes = experiment(0, effect=1, donors=0.8, spread=0.05)
    unpaired = cells.assign(replicate=cells["replicate"] + 3 * cells["treated"])
    assert len(found(responses_by_label(cells, genes))) >= 7 and not len(
        found(responses_by_label(unpaired, genes))
    )


def test_a_name_for_each_sample_is_not_taken_for_more_dishes():
    cells, genes = experiment(0, times=3)
    renamed = cells.assign(replicate=10 * cells["replicate"] + cells["time"])
    pd.testing.assert_frame_equal(responses_by_label(renamed, genes), responses_by_label(cells, genes))


def test_a_label_that_one_dish_of_each_arm_has_gets_no_p_value():
    cells, genes = experiment(0)
    table = responses_by_label(cells[(cells["label"] == "A") | (cells["replicate"] % 3 == 0)], genes)
    rare = table[table["label"] == "B"]
    assert rare["p_value"].isna().all() and set(rare["evidence_from"]) == {"too few replicates"}
    assert rare["difference"].notna().all() and table.loc[table["label"] == "A", "q_value"].notna().all()


def test_labels_read_in_several_passes_give_the_same(monkeypatch):
    whole = responses_by_label(*experiment(0))
    monkeypatch.setattr("gsbcli.analysis.genes.responses._VALUES_AT_ONCE", 1)
    pd.testing.assert_frame_equal(responses_by_label(*experiment(0)), whole)


def test_no_q_value_is_zero():
    cells, genes = experiment(0, effect=4, sizes=((900, 5), (900, 5)), dishes=1)
    assert 0 < responses_by_label(cells, genes)["q_value"].min() < 1e-290
