"""Measured trends and their bands, against plain means and against the simulation's truth."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsbcli


@pytest.fixture(scope="module")
def dishes():
    """Two arms of three dishes at two times. Gene `wild` differs between dishes, and `off` is never seen."""
    rng = np.random.default_rng(0)
    day, arm, dish, cell = np.array(list(np.ndindex(2, 2, 3, 30))).T
    values = np.column_stack([rng.normal(day - arm), rng.normal(3 * dish), np.zeros(len(day))])
    obs = {
        "day": day,
        "arm": np.array(["WT", "KO"])[arm],
        "dish": dish,
        "kind": np.where(cell < 10, "A", "B"),
    }
    return ad.AnnData(
        values, pd.DataFrame(obs).rename(index=str), pd.DataFrame(index=["plain", "wild", "off"])
    )


@pytest.mark.parametrize(("by", "columns"), [("label", ["arm", "kind"]), ("condition", ["arm"]), ("all", [])])
@pytest.mark.filterwarnings("ignore:.*no effect")
def test_a_trend_is_the_mean_of_its_cells_with_students_interval(dishes, by, columns):
    table = gsbcli.trends(dishes, "PLAIN", by=by, time_key="day", label_key="kind", condition_key="arm")
    groups = dishes.to_df()["plain"].groupby([dishes.obs[name] for name in [*columns, "day"]])
    table = table.sort_values([*table.columns[: len(columns)], "time"])
    low, high = stats.t.interval(0.95, groups.size() - 1, groups.mean(), groups.sem())
    expected = np.transpose([groups.mean(), low, high, groups.size()])
    np.testing.assert_allclose(table[["mean", "low", "high", "n_cells"]], expected, atol=1e-5)


def test_replicates_that_differ_widen_the_band(dishes):
    keys = {"time_key": "day", "condition_key": "arm", "condition": "KO"}
    row = gsbcli.trends(dishes, "wild", replicate_key="dish", **keys).iloc[0]
    own = dishes[(dishes.obs["arm"] == "KO") & (dishes.obs["day"] == 0)]
    interval = stats.ttest_1samp(own.to_df()["wild"].groupby(own.obs["dish"]).mean(), 0).confidence_interval()
    assert (row["low"], row["high"]) == pytest.approx(interval, rel=1e-5) and row[
        "interval_from"
    ] == "replicates"


def test_a_gene_that_no_cell_shows_has_a_band_above_zero(dishes):
    row = gsbcli.trends(dishes, "off", time_key="day").iloc[0]
    assert row["low"] == 0 and row["high"] == pytest.approx(stats.poisson.interval(0.95, 1)[1] / 180, rel=0.4)


def test_genes_read_in_several_passes_give_the_same(dishes, monkeypatch):
    keys = {"time_key": "day", "label_key": "kind", "replicate_key": "dish"}
    whole = gsbcli.trends(dishes, **keys)
    monkeypatch.setattr("gsbcli.analysis.genes.trends._VALUES_AT_ONCE", 1)
    pd.testing.assert_frame_equal(gsbcli.trends(dishes, **keys), whole)


@pytest.mark.parametrize("cascade", [False, True])
def test_bands_along_fates_cover_the_truth(cascade):
    """The truth is the mean of twenty times the cells, weighted by their true fates."""
    many = gsbcli.datasets.branching(30_000, 100, cascade=cascade, seed=1)
    many = many[~many.obs["true_poor"]]
    cells = gsbcli.preprocess(
        many[::20].copy(), time_key="day", label_key="cell_type", target_sum=600, n_components=8
    )
    counts = many.to_df()
    logs, fates = np.log1p(counts.div(counts.sum(axis=1) / 600, axis=0)), many.obsm["true_fates"]
    truth = {day: (own / own.sum()).T @ logs.loc[own.index] for day, own in fates.groupby(many.obs["day"])}
    truth = pd.concat(truth, names=["time", "fate"]).rename_axis(columns="gene").stack().rename("truth")
    table = gsbcli.trends(cells, by="fate").join(truth, on=["time", "fate", "gene"], how="inner")
    covered = table["truth"].between(table["low"], table["high"])
    drivers = table["gene"].map(cells.var["true_driver"]) != "none"
    assert len(table) == 1500 and 0.9 < covered.mean() < 0.995 and covered[drivers].mean() > 0.9


def test_the_commands_follow_a_gene_in_each_arm_of_any_file(gsb, saved, dishes, tmp_path):
    keys = saved(dishes), "--time-key", "day", "--condition-key", "arm"
    gsb.fails("trends", *keys, "--genes", "plane", "-o", tmp_path / "t.csv", says="'plain'", code=2)
    gsb.fails("trends", *keys, "--by", "label", "-o", tmp_path / "t.csv", says="--label-key", code=2)
    gsb.fails("plot", "trends", *keys, "-o", tmp_path / "t.svg", says="--genes", code=2)
    gsb("trends", *keys, "--genes", "plain", "-o", tmp_path / "t.csv")
    gsb("plot", "trends", tmp_path / "t.csv", "-o", tmp_path / "of_table.svg")
    gsb("plot", "trends", *keys, "--genes", "plain", "-o", tmp_path / "of_cells.svg")
    assert all(">KO<" in (tmp_path / f"of_{name}.svg").read_text() for name in ("table", "cells"))
    table = pd.read_csv(tmp_path / "t.csv")
    lines = gsbcli.pl.trends(table).axes[0].lines
    np.testing.assert_allclose(np.concatenate([line.get_ydata() for line in lines]), table["mean"])


def test_a_genes_band_does_not_depend_on_the_genes_beside_it():
    counts = gsbcli.datasets.branching(400, 40, replicates=2)
    cells = gsbcli.preprocess(counts, time_key="day", label_key="cell_type", replicate_key="replicate")
    fates, names = gsbcli.fates(cells, start="all"), list(cells.var_names[::-3])
    alone, among = (gsbcli.trends(cells, asked, fates=fates) for asked in (names[0], names))
    columns = ["mean", "low", "high"]
    np.testing.assert_allclose(among.loc[among["gene"] == names[0], columns], alone[columns], rtol=1e-6)
