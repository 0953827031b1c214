import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError, GsbWarning, UsageError
from gsbcli.io.cells import course_of, data_settings

FALLING = 10 / np.sqrt(np.arange(1, 51))


def embedded(scales=(1, 1, 1), n_cells=300, **columns):
    points = np.random.default_rng(0).normal(size=(n_cells, len(scales))) * scales
    obs = pd.DataFrame({"gsb_time": np.arange(n_cells) % 3.0} | columns).rename(index="c{}".format)
    return ad.AnnData(obs=obs, obsm={"X_pca": points})


@pytest.mark.parametrize(
    ("scales", "used"),
    [
        (FALLING, 30),
        (np.r_[FALLING[:2], 1, FALLING[3:]], 30),  # a PCA from which a batch was removed
        (FALLING[::-1], 50),
        (np.random.default_rng(0).permutation(FALLING), 50),
        (np.ones(50), 50),
        (np.r_[FALLING[1:], 10], 50),
        (np.ones(31), 31),
    ],
)
def test_only_an_embedding_sorted_by_variance_is_cut(scales, used):
    cells = embedded(scales)
    assert course_of(cells, DataSettings())[0].n_dims == used
    assert course_of(gsbcli.preprocess(cells), DataSettings())[0].n_dims == used
    assert course_of(cells, DataSettings(n_dims=7))[0].n_dims == 7


@pytest.mark.parametrize("name", ["embryoid_body", "cite", "larry"])
def test_real_principal_components_are_cut(real_data, name):
    cells = ad.read_h5ad(real_data / f"{name}.h5ad")
    cells.obs["gsb_time"] = np.arange(cells.n_obs) % 2.0
    assert course_of(cells, DataSettings())[0].n_dims == 30


@pytest.mark.parametrize("form", [np.asarray, lambda values: pd.DataFrame(values).astype("Float64")])
def test_missing_coordinates_spoil_only_their_own_cells(form):
    cells = embedded(FALLING)
    points = cells.obsm["X_pca"]
    points[8, 1], points[20, 0], points[30, 40] = np.nan, np.inf, np.nan  # the last is not used
    cells.obsm["X_pca"] = form(points) if form is np.asarray else form(points).set_axis(cells.obs_names)
    cells.obsm["X_umap"] = np.where(np.arange(300)[:, None] < 100, np.nan, points[:, 2:4])
    expected = list(cells.obs_names.drop(["c8", "c20"]))
    with pytest.warns(GsbWarning, match="2 cell.*'c8', dimension 2"):
        course, kept = course_of(cells, DataSettings())
    assert list(course.names) == list(cells.obs_names[kept]) == expected and course.n_dims == 30
    with pytest.warns(GsbWarning, match="left out"):
        assert list(gsbcli.preprocess(cells).obs_names) == expected


def test_many_missing_coordinates_are_refused():
    cells = embedded()
    cells.obs.loc[["c0", "c1"], "gsb_time"] = 9.0
    cells.obsm["X_pca"][:2] = np.nan
    with pytest.raises(GsbError, match="No cell would be left at time 9"):
        course_of(cells, DataSettings())
    cells.obsm["X_pca"][:40] = np.nan
    with pytest.raises(GsbError, match="too many"):
        course_of(cells, DataSettings())


@pytest.mark.parametrize("other", ["T CELL", "T cell ", "T  cell", "T_cell", "Tcell", "T\xa0cell"])
@pytest.mark.parametrize("argument", ["label_key", "condition_key", "replicate_key"])
def test_two_spellings_of_a_label_are_named(other, argument):
    cells = embedded(kind=["T cell", other, "B cell"] * 100)
    with pytest.warns(GsbWarning, match="differ only in case or spacing") as caught:
        gsbcli.preprocess(cells, **{argument: "kind"})
    message = str(caught[0].message)
    assert "'T cell'" in message and repr(other) in message and "B cell" not in message


@pytest.mark.filterwarnings("error")
def test_labels_that_differ_in_earnest_pass():
    names = ["CD4+", "CD4-", "CD4", "1_12", "11_2", "1.12"]
    course, _ = course_of(embedded(kind=names * 50), DataSettings(label_key="kind"))
    assert set(course.labels.categories) == set(names)


def test_too_many_labels_are_refused():
    cells = embedded(n_cells=4500, clone=np.arange(4500) % 1500, kind=np.arange(4500) % 1000)
    assert len(course_of(cells, DataSettings(label_key="kind"))[0].labels.categories) == 1000
    with pytest.raises(UsageError, match=r"1,500 different values.* 1,000"):
        course_of(cells, DataSettings(label_key="clone"))
    with pytest.raises(UsageError, match="1,500 different values"):
        gsbcli.preprocess(cells, label_key="clone")


def test_conditions_and_replicates_need_no_repeating():
    given = embedded(genotype=["WT", "KO"] * 150, dish=[1, 2, 3, 4] * 75)
    cells = gsbcli.preprocess(given, condition_key="genotype", replicate_key="dish")
    settings = data_settings(cells, DataSettings())
    assert (settings.condition_key, settings.replicate_key) == ("genotype", "dish")
    with pytest.raises(UsageError, match="Did you mean 'genotype'"):
        gsbcli.preprocess(given, condition_key="genotyp")
