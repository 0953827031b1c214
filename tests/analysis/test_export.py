"""`gsb export`, against known answers and against the packages that read it."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.model.storage import model_from_adata

PER_TIME, SPEED = 160, np.array([2.0, -1.0, 0.0, 0.0])
TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])
EXACT = ("--trainer", "none")


def two_lanes(times):
    """Two clusters, far apart on the third axis, that both move at SPEED. The picture is a turned view."""
    rng = np.random.default_rng(0)
    day = rng.permutation(np.repeat(times, PER_TIME))
    upper = np.zeros(len(day), bool)
    for time in times:
        upper[np.flatnonzero(day == time)[::2]] = True
    cells = rng.normal(size=(len(day), 4)) + np.outer(day, SPEED)
    cells[:, 2] += np.where(upper, 5, -5)
    obs = pd.DataFrame(
        {"day": day, "lane": pd.Categorical(np.where(upper, "upper", "lower")), "rate": 1 + 2.0 * upper},
        index=[f"cell{number}" for number in range(len(day))],
    )
    expression = rng.random((len(day), 3), dtype=np.float32)
    return ad.AnnData(expression, obs, obsm={"X_pca": cells, "X_umap": cells[:, :2] @ TURN})


class Export:
    def __init__(self, gsb, folder, data, *flags):
        self.data, self.folder, self.model = data, folder / "export", folder / "model.h5ad"
        data.write_h5ad(folder / "data.h5ad")
        gsb("fit", folder / "data.h5ad", "--time-key", "day", "--label-key", "lane", "-o", self.model, *flags)
        assert gsb("export", self.model, "-o", self.folder).out.strip() == str(self.folder)

    def cells(self):
        return ad.read_h5ad(self.folder / "cells" / "cells.h5ad")

    def coupling(self, start, end):
        return ad.read_h5ad(self.folder / f"coupling_{start}_{end}.h5ad")


# As text, the whole times would sort in another order.
@pytest.fixture(scope="module", params=[(8, 9, 11), (-0.5, 0.25, 1.5)], ids=["whole", "fractional"])
def times(request):
    return request.param


@pytest.fixture(scope="module")
def export(gsb, times, tmp_path_factory):
    return Export(gsb, tmp_path_factory.mktemp("export"), two_lanes(times), *EXACT)


def cosines(first, second):
    return (first * second).sum(axis=-1) / np.linalg.norm(first, axis=-1) / np.linalg.norm(second, axis=-1)


def test_cells_keep_their_data(export):
    cells, data = export.cells(), export.data
    assert list(cells.obs_names) == list(data.obs_names)
    assert list(cells.obs["gsb_time"]) == list(data.obs["day"])
    np.testing.assert_array_equal(cells.X, data.X)
    np.testing.assert_array_equal(cells.obsm["X_umap"], data.obsm["X_umap"])


def test_couplings_carry_each_cell_along_its_lane(export, times):
    for start, end in (times[:2], times[1:]):
        coupling = export.coupling(start, end)
        first, second = export.data[coupling.obs_names], export.data[coupling.var_names]
        plan = coupling.X.toarray()
        assert set(first.obs["day"]) == {start} and set(second.obs["day"]) == {end}
        np.testing.assert_allclose(plan.sum(axis=1), 1 / PER_TIME)
        assert plan.sum(axis=0).min() > 0.2 / PER_TIME
        assert plan[np.ix_(first.obs["lane"] == "upper", second.obs["lane"] == "lower")].sum() < 0.005
        # The true map is a shift, so a cell keeps its place within the lane.
        states = PER_TIME * plan @ second.obsm["X_pca"]
        assert np.corrcoef(states[:, 0], first.obsm["X_pca"][:, 0])[0, 1] > 0.9


def test_growth_sets_the_mass_of_each_row(gsb, tmp_path):
    export = Export(gsb, tmp_path, two_lanes((0, 2)), *EXACT, "--growth-key", "rate")
    coupling = export.coupling(0, 2)
    grown = export.data.obs.loc[coupling.obs_names, "rate"].to_numpy() ** 2
    np.testing.assert_allclose(coupling.X.toarray().sum(axis=1), grown / grown.sum())


def test_velocities_average_to_the_displacement_of_the_means(export, times):
    cells = export.cells()
    means = [cells.obsm["X_pca"][cells.obs["day"] == time].mean(axis=0) for time in times]
    speeds = np.diff(means, axis=0) / np.diff(times)[:, None]
    for time, speed in zip(times, [*speeds, speeds[-1]], strict=True):
        found = cells.obsm["velocity_pca"][cells.obs["day"] == time].mean(axis=0)
        np.testing.assert_allclose(found, speed, atol=1e-4)
        np.testing.assert_allclose(found, SPEED, atol=0.5)


def test_velocities_follow_a_curved_mean_path(gsb, tmp_path):
    data = two_lanes((0, 1, 2))
    data.obsm["X_pca"][:, 3] += 3 * data.obs["day"] ** 2
    (tmp_path / "curved.yaml").write_text("fit: {mean_path: curved}")
    export = Export(gsb, tmp_path, data, *EXACT, "--config", tmp_path / "curved.yaml")
    cells, model = export.cells(), gsbcli.load(export.model)
    for time, step, straight in [(0, 0.01, 3), (1, 0.01, 9), (2, -0.01, 9)]:
        here = cells[cells.obs["day"] == time].obsm
        moved = gsbcli.predict(model, start=time, to=time + step, deterministic=True).obsm["X_pca"]
        found = here["velocity_pca"].mean(axis=0)
        np.testing.assert_allclose(found, (moved - here["X_pca"]).mean(axis=0) / step, atol=0.1)
        assert abs(found[3] - straight) > 0.5


@pytest.mark.parametrize("reference", ["bm", "vp"])
def test_velocities_are_the_closed_form_drift(gsb, tmp_path, reference):
    export = Export(gsb, tmp_path, two_lanes((1, 3)), *EXACT, "--reference", reference)
    (interval,), cells = model_from_adata(gsbcli.load(export.model)).intervals, export.cells()
    first, last = (cells[cells.obs["day"] == time].obsm for time in (1, 3))
    # A drift is the rate at which the conditional mean leaves the cell.
    step = 1e-6
    ahead = interval.given_start(first["X_pca"], step)[0] - first["X_pca"]
    behind = last["X_pca"] - interval.given_end(last["X_pca"], 1 - step)[0]
    np.testing.assert_allclose(first["velocity_pca"], ahead / step / 2, atol=1e-3)
    np.testing.assert_allclose(last["velocity_pca"], behind / step / 2, atol=1e-3)


def test_velocities_of_a_trained_model_show_what_no_gaussian_can(gsb, tmp_path):
    # Three lanes, of which the middle one runs the other way: no linear drift does that.
    rng = np.random.default_rng(0)
    day, lane = np.repeat([0, 2], 450), np.tile([-1, 0, 1], 300)
    speed = np.where(lane == 0, -1.0, 1.0)
    points = 0.4 * rng.normal(size=(900, 2)) + np.column_stack([speed * day, 5 * lane])
    obs = pd.DataFrame({"day": day, "lane": lane.astype(str)}, index=np.arange(900).astype(str))
    cells = Export(gsb, tmp_path, ad.AnnData(obs=obs, obsm={"X_pca": points})).cells()
    found = pd.Series(cells.obsm["velocity_pca"][:, 0] * speed).groupby([day, lane]).mean()
    np.testing.assert_allclose(found, 1, atol=0.35)


def test_velocities_are_carried_over_to_a_picture(export):
    cells = export.cells()
    agreement = cosines(cells.obsm["velocity_umap"], cells.obsm["velocity_pca"][:, :2] @ TURN)
    assert np.median(agreement) > 0.95


def test_cellrank_reads_the_couplings(export, times):
    cellrank = pytest.importorskip("cellrank", reason='needs pip install ".[interop]"')
    cells = export.cells()
    kernel = cellrank.kernels.RealTimeKernel.from_wot(cells, export.folder, time_key="gsb_time")
    matrix = kernel.compute_transition_matrix(self_transitions="diagonal").transition_matrix.toarray()
    np.testing.assert_allclose(matrix.sum(axis=1), 1, rtol=1e-5)
    for start, end in (times[:2], times[1:]):
        coupling = export.coupling(start, end)
        rows, columns = map(cells.obs_names.get_indexer, (coupling.obs_names, coupling.var_names))
        np.testing.assert_allclose(matrix[np.ix_(rows, columns)], PER_TIME * coupling.X.toarray(), atol=1e-6)


@pytest.mark.parametrize(("basis", "direction"), [("pca", SPEED[:2]), ("umap", SPEED[:2] @ TURN)])
def test_scvelo_draws_streams_along_the_motion(export, basis, direction):
    scvelo = pytest.importorskip("scvelo", reason='needs pip install ".[interop]"')
    from matplotlib import pyplot
    from matplotlib.collections import LineCollection

    pyplot.switch_backend("agg")
    axes = scvelo.pl.velocity_embedding_stream(
        export.cells(), basis=basis, color="lane", density=1, show=False
    )
    (streams,) = (drawn for drawn in axes.collections if isinstance(drawn, LineCollection))
    steps = np.concatenate([np.diff(line, axis=0) for line in streams.get_segments()])
    pyplot.close("all")
    assert np.median(cosines(steps[steps.any(axis=1)], direction)) > 0.95


def test_max_cells_picks_the_same_cells_for_every_file(gsb, export, times, tmp_path):
    assert "--max-cells" in gsb("export", export.model, "-o", tmp_path, "--max-cells", 50).err
    cells = ad.read_h5ad(tmp_path / "cells" / "cells.h5ad")
    coupling = ad.read_h5ad(tmp_path / f"coupling_{times[0]}_{times[1]}.h5ad")
    assert coupling.shape == (50, 50)
    assert set(coupling.var_names) == set(cells.obs_names[cells.obs["day"] == times[1]])


def test_a_new_export_replaces_the_old_intervals(gsb, tmp_path):
    Export(gsb, tmp_path, two_lanes((0, 1, 2)), *EXACT)
    export = Export(gsb, tmp_path, two_lanes((0, 1, 2)), *EXACT, "--hold-out", 1)
    assert [path.name for path in export.folder.glob("*.h5ad")] == ["coupling_0_2.h5ad"]
    assert set(export.cells().obs["day"]) == {0, 2}


def test_a_model_exports_without_its_data(gsb, tmp_path):
    export = Export(gsb, tmp_path, two_lanes((0, 1)), *EXACT)
    velocities = export.cells().obsm["velocity_pca"]
    (tmp_path / "data.h5ad").unlink()
    assert "--data" in gsb("export", export.model, "-o", export.folder).err
    assert export.cells().n_vars == 0
    np.testing.assert_array_equal(export.cells().obsm["velocity_pca"], velocities)


def test_a_folder_with_other_h5ad_files_is_refused(gsb, export):
    gsb.fails("export", export.model, "-o", export.model.parent, says="Give a new folder", code=2)
    assert not list(export.model.parent.glob("coupling*"))


def test_a_cell_without_a_place_on_the_map_spoils_no_other_arrow(course):
    points = np.random.default_rng(0).normal(size=(2, 80, 3))
    cells = course({0: points[0], 1: points[1] + 1})
    cells.obsm["X_umap"] = cells.obsm["X_pca"][:, :2].copy()
    cells.obsm["X_umap"][[3, 90], 0] = np.nan
    arrows = gsbcli.export(gsbcli.fit(cells, trainer="none"), cells)[0].obsm["velocity_umap"]
    assert np.flatnonzero(np.isnan(arrows).any(axis=1)).tolist() == [3, 90]
