"""`gsbcli.pl` and `gsb plot`."""

import io
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

import gsbcli

LABELS = {"$left^2$", "_right"}
DRAWN_FROM = {
    "fates": "fates",
    "transitions": "fates",
    "flow": "model",
    "paths": "prediction",
    "populations": "prediction",
    "composition": "prediction",
}
STEPS = pd.DataFrame(
    [
        (0, 1, "stem", "stem", 0.25, 80),
        (0, 1, "stem", "passing", 0.75, 80),
        (1, 2, "stem", "neuron", 1.0, 10),
        (1, 2, "passing", "neuron", 0.5, 30),
        (1, 2, "passing", "dying", 0.5, 30),
        (0, 2, "stem", "neuron", 1.0, 80),
    ],
    columns=["start", "end", "from_label", "to_label", "probability", "n_cells"],
)


def texts_of(figure):
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg", dpi=30)
    return [node.text or "" for node in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize("kind", DRAWN_FROM)
def test_each_draws_into_the_users_axes_with_their_colours_and_their_text_as_text(islands, results, kind):
    figure = Figure()
    other, ax = figure.subplots(1, 2)
    assert getattr(gsbcli.pl, kind)(results[DRAWN_FROM[kind]], data=islands, ax=ax) is figure
    assert ax.collections
    assert not other.collections
    assert other.get_position().x1 < min(axes.get_position().x0 for axes in figure.axes[1:])
    assert all(any(text.startswith(label) for text in texts_of(figure)) for label in LABELS)
    faces = np.concatenate([one.get_facecolor() for axes in figure.axes for one in axes.collections])
    assert all(
        (faces[:, own] - faces[:, [1 - own, 2]].max(axis=1) > 0.6).any() for own in (0, 1)
    )  # red and green


def test_several_panels_take_as_many_axes(islands, results):
    axes = Figure().subplots(2, 1)
    gsbcli.pl.fates(results["fates"], fate=["_right", "$left^2$"], ax=axes)
    assert [one.get_title().split()[0] for one in axes] == ["_right", "$left^2$"]
    with pytest.raises(gsbcli.UsageError, match="has 2 panels"):
        gsbcli.pl.validation(results["metrics"], ax=Figure().subplots(3))


def test_a_notebooks_matplotlib_is_left_as_it_was(results, saved):
    code = """
import sys, matplotlib
matplotlib.use("svg")
matplotlib.rcParams.update({"font.size": 20, "text.usetex": True})
before = dict(matplotlib.rcParams)
import gsbcli
png, _ = gsbcli.pl.fates(sys.argv[1])._repr_png_()
assert png.startswith(b"\\x89PNG") and dict(matplotlib.rcParams) == before
assert not {"matplotlib.pyplot", "torch", "scanpy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code, saved(results["fates"])], check=True)


@pytest.mark.parametrize("backward", [False, True])
def test_the_sankey_diagram_joins_neighbouring_times_by_their_shares(backward):
    table = STEPS.assign(start=2 - STEPS["start"], end=2 - STEPS["end"]) if backward else STEPS
    figure = gsbcli.pl.transitions(table)
    ribbons, bars = (one.get_paths() for one in figure.axes[0].collections if isinstance(one, PolyCollection))

    def heights(paths, place):
        own = [
            path.vertices
            for path in paths
            if abs(path.vertices[:, 0].mean() - (2 - place if backward else place)) < 0.2
        ]
        return sorted(np.ptp(corners[corners[:, 0] == corners[:, 0].min(), 1]) for corners in own)

    assert len(ribbons) == 5
    assert heights(ribbons, 0.5) == pytest.approx([0.25, 0.75])
    assert heights(ribbons, 1.5) == pytest.approx([0.25, 0.375, 0.375])
    assert "expected" in texts_of(figure)  # the table does not count the cells at its end
    assert heights(bars, 2) == pytest.approx([0.375, 0.625])
    assert {"stem", "passing", "neuron", "dying"} <= {text.split(" (")[0] for text in texts_of(figure)}


def test_the_last_bars_are_the_observed_cells_and_not_what_is_expected(islands):
    cells = islands[(islands.obs["day"] < 2) | (islands.obs["kind"] == "_right") | (np.arange(360) % 20 == 0)]
    fates = gsbcli.fates(cells, time_key="day", label_key="kind", proportions="loose", start="all")
    figure = gsbcli.pl.transitions(fates, data=cells)
    corners = [path.vertices for path in figure.axes[0].collections[1].get_paths()]
    last = sorted(np.ptp(bar[:, 1]) for bar in corners if bar[:, 0].mean() > 1.5)
    assert last == pytest.approx([6 / 66, 60 / 66])
    assert {"_right (60)", "$left^2$ (6)"} <= set(texts_of(figure))


def test_a_label_has_one_colour_in_all_figures(results):
    def colours(figure):
        legend = figure.axes[0].get_legend()
        return {
            text.get_text().split()[0]: to_hex(handle.get_color())
            for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)
        }

    fates, paths = colours(gsbcli.pl.fates(results["fates"])), colours(gsbcli.pl.paths(results["model"]))
    assert all(fates[label] == paths[label] for label in LABELS)


def test_trends_of_chosen_genes():
    table = pd.DataFrame({"fate": "F", "gene": list("abcdef"), "time_0": 0.0, "time_2.5": np.arange(6.0)})
    assert len(gsbcli.pl.trends(table).axes[0].lines) == 4
    (line,) = gsbcli.pl.trends(table, genes="f").axes[0].lines
    assert line.get_xydata().tolist() == [[0, 0], [2.5, 5]]
    with pytest.raises(gsbcli.UsageError, match="no 'z' for `genes=`"):
        gsbcli.pl.trends(table, genes=["a", "z"])


def test_a_gene_has_one_scale_in_the_trends_of_all_fates():
    table = pd.DataFrame({"fate": ["on", "off"], "gene": "a", "time_0": 0.0, "time_1": [5, 0.01]})
    on, off = gsbcli.pl.trends(table, genes="a").axes
    assert off.get_ylim() == on.get_ylim() and off.get_ylim()[1] > 5


@pytest.fixture(scope="module")
def folder(gsb, islands, saved):
    cells = saved(islands)
    flags = ["--time-key", "day", "--label-key", "kind", "--trainer", "none"]
    gsb("fit", cells, *flags, "-o", cells.with_name("model.h5ad"))
    gsb("fates", cells.with_name("model.h5ad"), "-o", cells.with_name("fates.h5ad"))
    return cells.parent


def test_the_command_finds_the_map_through_the_files(gsb, folder, tmp_path):
    assert (
        gsb("plot", "fates", folder / "fates.h5ad", "-o", tmp_path / "f.svg").out == f"{tmp_path / 'f.svg'}\n"
    )
    assert "UMAP 1" in ElementTree.parse(tmp_path / "f.svg").getroot().itertext()
    gsb("plot", "flow", folder / "fates.h5ad", "--basis", "pca", "-o", tmp_path / "f.svg")
    assert "PC 1" in ElementTree.parse(tmp_path / "f.svg").getroot().itertext()
    gsb("plot", "transitions", folder / "fates_transitions.csv", "-o", tmp_path / "t.pdf")
    assert (tmp_path / "t.pdf").read_bytes().startswith(b"%PDF")
    gsb("plot", "animation", folder, "--dpi", 20, "-o", tmp_path / "a.gif")
    assert Image.open(tmp_path / "a.gif").n_frames > 30


@pytest.mark.parametrize("kind", ["fates", "fates_by_label", "transitions", "flow", "composition"])
def test_a_runs_folder_serves_in_python(folder, kind):
    file = folder / ("fates.h5ad" if DRAWN_FROM.get(kind, "fates") == "fates" else "model.h5ad")
    assert texts_of(getattr(gsbcli.pl, kind)(str(folder))) == texts_of(getattr(gsbcli.pl, kind)(file))


def test_wrong_calls_are_explained(gsb, folder, tmp_path):
    fates, output = folder / "fates.h5ad", tmp_path / "f.png"
    gsb.fails("plot", "fate", fates, "-o", output, says="Did you mean 'fates'", code=2)
    gsb.fails("plot", "fates", fates, "-o", tmp_path / "f.gif", says=".png or .pdf or .svg", code=2)
    gsb.fails("plot", "fates", folder / "model.h5ad", "-o", output, says="a fates file is needed", code=2)
    gsb.fails("plot", "fates", fates, "--fate", "right", "-o", output, says="Did you mean '_right'", code=2)
    gsb.fails("plot", "fates", fates, "--basis", "tsne", "-o", output, says=["--basis", "'X_umap'"], code=2)
    gsb.fails("plot", "flow", fates, "--genes", "a", "-o", output, says="--genes does not apply", code=2)
    gsb.fails("plot", "drivers", folder, "-o", output, says="has none", code=2)
    gsb.fails(
        "plot",
        "drivers",
        folder / "fates_transitions.csv",
        "-o",
        output,
        says="not a table of drivers",
        code=2,
    )
    gsb.fails("plot", "conditions", folder, "-o", output, says="--condition-key", code=2)
