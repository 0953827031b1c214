"""Cells and paths on the user's own map."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from scipy.spatial import KDTree

import gsbcli
from gsbcli.data.maps import CellMap
from gsbcli.pl.basis import find_basis


def points_of(figure):
    clouds = [one for axes in figure.axes for one in axes.collections if isinstance(one, PathCollection)]
    return np.concatenate([one.get_offsets() for one in clouds])


def lines_of(figure):
    (lines,) = [one for one in figure.axes[0].collections if isinstance(one, LineCollection)]
    return [path.vertices for path in lines.get_paths()]


def furthest_from_a_cell(points, cells):
    return KDTree(cells.obsm["X_umap"]).query(points[np.isfinite(points).all(axis=1)])[0].max()


def test_a_point_between_two_clusters_goes_to_one_of_them():
    line = np.linspace(-1, 1, 200)[:, None]
    cell_map = CellMap(line, np.column_stack([line + 10 * np.sign(line), np.zeros(200)]))
    placed = cell_map.place(np.linspace(-0.5, 0.5, 301)[:, None])[:, 0]
    assert np.abs(placed).min() >= 10
    np.testing.assert_allclose(placed[[0, -1]], [-10.5, 10.5], atol=0.03)


def test_nothing_is_drawn_in_the_empty_space(islands, results):
    """The islands are 12 apart."""
    populations = gsbcli.pl.populations(results["prediction"], data=islands)
    assert furthest_from_a_cell(points_of(populations), islands) < 0.5
    for figure in (
        gsbcli.pl.paths(results["prediction"], data=islands),
        gsbcli.pl.flow(results["model"], data=islands),
    ):
        middles = np.concatenate([(line[1:] + line[:-1]) / 2 for line in lines_of(figure)])
        assert np.isfinite(middles).all(axis=1).sum() > 50
        assert furthest_from_a_cell(middles, islands) < 1


def test_the_clock_of_the_animation_is_inside_the_picture(islands, results):
    animation = gsbcli.pl.animation(results["prediction"], data=islands)
    clock = animation._func(0)[-1]
    animation._draw_was_started = True
    assert clock.get_text().startswith("time") and clock.get_window_extent().y1 <= clock.figure.bbox.y1


def test_the_animation_leaps_between_clusters(islands, results):
    animation = gsbcli.pl.animation(results["prediction"], data=islands)
    frames = [np.array(animation._func(frame)[0].get_offsets()) for frame in animation.new_frame_seq()]
    animation._draw_was_started = True
    assert furthest_from_a_cell(np.concatenate(frames), islands) < 0.5
    assert frames[0][:, 1].mean() < 1 < 9 < frames[-1][:, 1].mean()


def test_observed_cells_keep_their_own_place_whatever_the_order_of_the_data(islands, results):
    shuffled = islands[::-1].copy()
    del shuffled.obsm["X_pca"]  # as the counts that the cells were made from
    figure = gsbcli.pl.fates(results["fates"], data=shuffled, fate="_right")
    cloud = figure.axes[0].collections[-1]
    distances, rows = KDTree(islands.obsm["X_umap"]).query(cloud.get_offsets())
    assert distances.max() == 0
    np.testing.assert_allclose(
        cloud.get_array(), results["fates"].obsm["gsb_fates"].loc[islands.obs_names[rows], "_right"]
    )


def test_a_name_stands_on_its_own_cells(islands, results):
    axes = gsbcli.pl.flow(results["model"], data=islands).axes[0]
    places = {text.get_text(): text.get_position() for text in axes.texts}
    for label, cells in islands.obs.groupby("kind", observed=True).indices.items():
        assert furthest_from_a_cell(np.array([places[label]]), islands[cells]) < 1e-6


@pytest.mark.parametrize("basis", ["pca", "turned"])
def test_streamlines_run_with_time(islands, results, basis):
    """The cells move along PC 1, which the turned map has pointing down."""
    cells = islands.copy()
    cells.obsm["X_turned"] = cells.obsm["X_pca"][:, [1, 0]] * [1, -1]
    steps = np.concatenate(
        [
            np.diff(line, axis=0)
            for line in lines_of(gsbcli.pl.flow(results["model"], data=cells, basis=basis))
        ]
    )
    assert (steps[:, 0] > 0 if basis == "pca" else steps[:, 1] < 0).mean() > 0.9


@pytest.mark.parametrize(
    ("present", "taken"),
    [
        (["X_tsne", "X_umap_harmony", "X_umap"], "X_umap"),
        (["spatial", "velocity_umap", "TSNE"], "TSNE"),
        (["X_draw_graph_fa"], "X_draw_graph_fa"),
        (["spatial", "X_reflect"], None),
    ],
)
def test_the_default_map(islands, present, taken):
    cells = islands.copy()
    cells.obsm = dict.fromkeys(present, islands.obsm["X_umap"])
    assert getattr(find_basis(cells, None, "X_pca"), "key", None) == taken


def test_cells_without_a_place_are_placed_by_their_neighbours(islands, results):
    cells = islands.copy()
    cells.obsm["X_umap"][::10] = np.nan
    points = points_of(gsbcli.pl.fates(results["fates"], data=cells))
    assert np.isfinite(points).all()
    assert furthest_from_a_cell(points, islands) < 0.5


def test_a_map_that_is_absent_or_of_other_cells_is_refused(islands, results):
    with pytest.raises(gsbcli.UsageError, match=r"no map 'umap'.*`data=`"):
        gsbcli.pl.fates(results["fates"], basis="umap")
    with pytest.raises(gsbcli.UsageError, match="Did you mean 'X_umap'"):
        gsbcli.pl.fates(results["fates"], data=islands, basis="umpa")
    others = islands.copy()
    others.obs_names = pd.Index([f"other{n}" for n in range(360)])
    with pytest.raises(gsbcli.UsageError, match="a place for only 0 of"):
        gsbcli.pl.fates(results["fates"], data=others)
    others = islands.copy()
    others.obsm["X_pca"] = -others.obsm["X_pca"]
    with pytest.raises(gsbcli.UsageError, match="not what the model was fitted on"):
        gsbcli.pl.paths(results["prediction"], data=others)
