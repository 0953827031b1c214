"""The lineage graph of tissues whose answer is known, and the user's corrections to it."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import yaml

import gsbcli

pytestmark = pytest.mark.filterwarnings("ignore::gsbcli.GsbWarning")
CENTRES = {"stem": (0, 0), "left": (3, 2), "right": (3, -2), "resident": (0, 15), "visitor": (-20, -20)}
SIZES = [
    {"stem": 200, "resident": 100},
    {"stem": 120, "left": 40, "right": 40, "resident": 100},
    {"stem": 20, "left": 90, "right": 90, "resident": 25, "visitor": 75},
    {"left": 100, "right": 100, "resident": 100, "visitor": 100},
]
TRUE_EDGES = {("stem", "left"), ("stem", "right")}


def tissue(sizes=SIZES, centres=CENTRES, seed=0):
    rows = [(time, label) for time, own in enumerate(sizes) for label, n in own.items() for _ in range(n)]
    obs = pd.DataFrame(rows, columns=["gsb_time", "kind"]).rename(index=lambda row: f"c{row}")
    points = np.array([centres[label] for label in obs["kind"]], float)
    return ad.AnnData(obs=obs, obsm={"X_pca": points + np.random.default_rng(seed).normal(size=points.shape)})


def edges_of(cells, **how):
    return {(edge["from"], edge["to"]) for edge in gsbcli.lineage(cells, label_key="kind", **how)["edges"]}


def fates_by_label(cells, **how):
    fates = gsbcli.fates(cells, start="all", label_key="kind", **how)
    return fates.obsm["gsb_fates"].groupby(fates.obs["gsb_label"], observed=True).mean()


def test_the_graph_has_its_edges_ends_and_unexplained_changes():
    graph = gsbcli.lineage(tissue(), label_key="kind")
    assert {(edge["from"], edge["to"]) for edge in graph["edges"]} == TRUE_EDGES
    assert all(edge["support"] > 0.9 and edge["start"] == 0 and edge["end"] >= 2 for edge in graph["edges"])
    assert set(graph["terminal"]) == {"left", "right", "resident", "visitor"}
    assert graph["no_sampled_ancestor"] == ["visitor"]
    changes = {(one["label"], one["end"]): one for one in graph["unexplained"]}
    assert changes["visitor", 2]["likely"] == "influx"
    assert changes["resident", 2]["likely"] == "sampling"
    assert changes["resident", 2]["factor"] == pytest.approx(0.25, rel=0.2)


@pytest.mark.parametrize("seed", range(5))
def test_strays_and_a_tiny_snapshot_decide_nothing(seed):
    cells = tissue([*SIZES, {"left": 2, "stem": 1}], seed=seed)
    rng = np.random.default_rng(seed)
    strays = cells.obs_names[rng.choice(cells.n_obs, 15, replace=False)]
    cells.obs.loc[strays, "kind"] = rng.choice(list(CENTRES), len(strays))
    assert edges_of(cells) == TRUE_EDGES


def test_a_tree_is_found_with_no_cell_between_its_labels():
    rng, centres = np.random.default_rng(0), {"1": np.zeros(20)}
    for child in range(2, 16):
        centres[str(child)] = centres[str(child // 2)] + 2.5 * rng.normal(size=20)
    centres["14"] = centres["7"]  # a child that is just like its parent does not hide its sister
    sizes = [
        {str(label): 240 // 2**depth for label in range(2**depth, 2 ** (depth + 1))} for depth in range(4)
    ]
    assert edges_of(tissue(sizes, centres)) == {(str(child // 2), str(child)) for child in range(2, 16)}


def test_no_stage_is_left_behind_when_the_whole_snapshot_moves_on():
    centres = {"first": (0, 0), "slow": (7, 3), "fast": (10, -3), "last": (30, -3)}
    cells = tissue([{"first": 150}, {"first": 10, "slow": 90, "fast": 60}, {"last": 150}], centres)
    assert fates_by_label(cells)["last"].min() > 0.99


def test_default_fates_keep_to_the_graph_where_trusted_shares_do_not():
    found, trusted = fates_by_label(tissue()), fates_by_label(tissue(), proportions="trusted")
    assert found.loc["resident", "resident"] > 0.99 and trusted.loc["resident", "resident"] < 0.7
    assert found.loc["stem", ["left", "right"]].tolist() == pytest.approx([0.5, 0.5], abs=0.08)


def test_an_edited_file_or_a_plain_list_bars_all_other_conversions(gsb, saved, tmp_path):
    cells, graph, fates = saved(tissue()), tmp_path / "lineage.yaml", tmp_path / "fates.h5ad"
    gsb("lineage", cells, "--label-key", "kind", "-o", graph)
    edited = yaml.safe_load(graph.read_text())
    edited["edges"] = [edge for edge in edited["edges"] if edge["to"] != "right"]
    for content in (edited, {"edges": [{"from": "stem", "to": "left"}]}):
        graph.write_text(yaml.safe_dump(content))
        gsb("fates", cells, "--label-key", "kind", "--lineage", graph, "-o", fates)
        table = ad.read_h5ad(fates).obsm["gsb_fates"]
        assert table["left"][:200].min() > 0.999 and table["resident"][200:].min() > 0.999


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("edges: [{from: stem, to: lefft}]", "Did you mean 'left'"),
        ("edges: [{from: stem}]", "edge 1 needs"),
        ("terminal: [left]", "no `edges`"),
    ],
)
def test_a_wrong_lineage_file_is_refused_with_its_fault(tmp_path, text, words):
    (path := tmp_path / "lineage.yaml").write_text(text)
    with pytest.raises(gsbcli.UsageError, match=words):
        fates_by_label(tissue(), lineage=path)


def test_an_accent_matches_in_either_unicode_form():
    cells = tissue()
    cells.obs["kind"] = cells.obs["kind"].replace("left", "l\u00e9ft")
    assert edges_of(cells, lineage=[("stem", "le\u0301ft")]) == {("stem", "l\u00e9ft")}


def test_arms_share_one_graph_even_if_one_is_picked():
    lacking = [{label: n for label, n in own.items() if label != "right"} for own in SIZES]
    both = ad.concat({"WT": tissue(), "KO": tissue(lacking, seed=1)}, label="arm", index_unique="-")
    fates = gsbcli.fates(both, label_key="kind", condition_key="arm", condition="KO")
    details = yaml.safe_load(fates.uns["gsb"]["details"])
    assert {(edge["from"], edge["to"]) for edge in details["edges"]} == TRUE_EDGES
    assert edges_of(both, condition_key="arm", condition="KO") == {("stem", "left")}


def test_a_fate_of_few_cells_is_named():
    rare = [*SIZES[:3], SIZES[3] | {"right": 4}]
    with pytest.warns(gsbcli.GsbWarning, match="'right' on only 4 cells"):
        fates_by_label(tissue(rare))


def test_the_figure_has_a_row_for_each_label_with_the_terminal_ones_bold():
    figure = gsbcli.pl.lineage(gsbcli.lineage(tissue(), label_key="kind"))
    texts = figure.findobj(lambda one: getattr(one, "get_text", str)() in CENTRES and one.get_visible())
    assert {one.get_text(): one.get_fontweight() == "bold" for one in texts} == {
        label: label != "stem" for label in CENTRES
    }
