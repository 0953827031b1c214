"""Damage is noticed; saving by other means, and adding to a file, are not taken for it."""

import shutil
import subprocess
import sys
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.io.artifacts.checksums import digest
from gsbcli.io.artifacts.record import FORMAT_VERSION

STORED = Path(__file__).parents[2] / "fixtures" / f"format_{FORMAT_VERSION}"


@pytest.fixture(scope="module")
def fitted():
    return gsbcli.fit(gsbcli.load(STORED / "cells.h5ad"), trainer="none")


def zero_bytes(path, key, count):
    with h5py.File(path) as file:
        start = file[key].id.get_offset() or file[key].id.get_chunk_info(0).byte_offset
    with path.open("r+b") as file:
        file.seek(start)
        file.write(bytes(count))


@pytest.mark.parametrize("save", [gsbcli.save, ad.AnnData.write_h5ad], ids=["gsb", "anndata"])
def test_a_damaged_model_is_refused(gsb, fitted, tmp_path, save):
    save(fitted, path := tmp_path / "model.h5ad")
    zero_bytes(path, "obsm/X_pca", 64)
    for command in ("predict", "fates", "export"):
        gsb.fails(command, path, "-o", tmp_path / "output", says=[f"{path} is damaged", "checksum"], code=1)
    with pytest.raises(gsbcli.GsbError, match="checksum"):
        gsbcli.load(path)


def test_a_change_to_any_value_of_a_model_is_noticed(tmp_path):
    path, arrays = shutil.copy(STORED / "model.h5ad", tmp_path), []
    with h5py.File(path) as file:
        file.visititems(lambda key, node: arrays.append(key) if getattr(node, "size", 0) else None)
    used = [key for key in arrays if not key.startswith("uns/gsb/") or key.endswith(("details", "settings"))]
    assert len(used) > 50
    for key in {key.rpartition("/")[2]: key for key in used}.values():
        with h5py.File(path, "r+") as file:
            place = (0,) * file[key].ndim
            before = file[key][place]
            file[key][place] = b"a: 1" if isinstance(before, bytes) else int(not before)
        with pytest.raises(gsbcli.GsbError, match="damaged"):
            gsbcli.load(path)
        with h5py.File(path, "r+") as file:
            file[key][place] = before
    gsbcli.load(path)


def test_zeros_in_a_models_text_do_not_hang_the_reader(tmp_path):
    """In a process of its own, as HDF5's endless loop cannot be interrupted."""
    content = bytearray((STORED / "model.h5ad").read_bytes())
    start = content.index(b"GCOL") + 500
    content[start : start + 512] = bytes(512)
    (path := tmp_path / "model.h5ad").write_bytes(content)
    call = [sys.executable, "-m", "gsbcli", "info", path]
    done = subprocess.run(call, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "damaged" in done.stderr


@pytest.mark.filterwarnings("ignore:.*zarr")
def test_a_model_may_be_added_to_and_saved_by_anndata(fitted, tmp_path):
    for model in (fitted.copy(), gsbcli.load(STORED / "model.h5ad")):
        model.obs["mine"], model.obsm["X_umap"] = 1, np.zeros((model.n_obs, 2))
        model.uns["gsb_label_colors"] = ["red"]
        model.write_zarr(tmp_path / "model.zarr")
        ad.read_zarr(tmp_path / "model.zarr").write_h5ad(tmp_path / "model.h5ad", compression="gzip")
        assert "mine" in gsbcli.load(tmp_path / "model.h5ad").obs


def test_a_model_is_checked_in_memory_too_unless_its_checksums_are_removed(fitted):
    model = fitted.copy()
    model.obs["gsb_label"] = model.obs["gsb_label"].cat.rename_categories(str.upper)
    with pytest.raises(gsbcli.GsbError, match="checksum fails for 'obs/gsb_label'"):
        gsbcli.predict(model)
    del model.uns["gsb"]["checksums"]
    assert gsbcli.predict(model).obs["gsb_label"].str.isupper().all()


@pytest.mark.parametrize("name", ["cells", "prediction", "fates"])
def test_other_files_notice_damage_but_may_be_edited(tmp_path, name):
    path = Path(shutil.copy(STORED / f"{name}.h5ad", tmp_path))
    edited = gsbcli.load(path)[:5].copy()
    edited.write_h5ad(tmp_path / "edited.h5ad")
    assert gsbcli.load(tmp_path / "edited.h5ad").n_obs == 5
    zero_bytes(path, "obsm/X_pca", 64)
    with pytest.raises(gsbcli.GsbError, match="checksum"):
        gsbcli.load(path)


def test_saving_leaves_the_result_as_it_was(tmp_path):
    cells = gsbcli.load(STORED / "cells.h5ad")
    cells.obs["text"] = pd.array(["a"] * (cells.n_obs - 1) + [None], dtype="string")
    cells.obs_names = cells.obs_names.astype("string")
    record, types = digest(cells.uns["gsb"]), cells.obs.dtypes
    gsbcli.save(cells, tmp_path / "cells.h5ad", inputs=[STORED / "model.h5ad"])
    assert digest(cells.uns["gsb"]) == record and cells.obs.dtypes.equals(types)
    assert gsbcli.load(tmp_path / "cells.h5ad").obs["text"].isna().sum() == 1
