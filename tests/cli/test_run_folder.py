"""Nothing is replaced that should stay, and files of different runs are not mixed."""

import os
import shutil
import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
import yaml

import gsbcli
from gsbcli.cli import chain, manifest
from gsbcli.files import sole_use_of
from gsbcli.io.artifacts.kinds import is_made_by_gsb, read_record
from gsbcli.io.artifacts.provenance import find_source_cells, find_source_model, is_made_from
from gsbcli.training.checkpoint import Checkpoint

READING = ("--time-key", "day", "--label-key", "cell_type", "--n-components", 3)
RUN = ("run", "counts.h5ad", *READING, "--no-validation", "--trainer", "none", "-o", "r")
MINE = "gene,note\nPou5f1,my own list\n"


@pytest.fixture(scope="module")
def template(gsb, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "project"
    folder.mkdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        gsb("simulate", "branching", "--n-cells", 200, "--n-genes", 30, "-o", "counts.h5ad")
        gsb(*RUN)
    return folder.rename(folder.with_name("template"))


@pytest.fixture(autouse=True)
def project(template, monkeypatch):
    """A finished run in r, at the very path where it was made. Its report is not drawn again."""
    folder = shutil.copytree(template, template.with_name("project"))
    monkeypatch.chdir(folder)
    monkeypatch.setattr(chain, "report", lambda _, page, __: page.write_text("gsb report</title>"))
    yield folder
    shutil.rmtree(folder)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_every_output_is_recognised(gsb):
    gsb("perturb", "r/model.h5ad", "--set", f"{gsbcli.load('r/cells.h5ad').var_names[0]}=1", "-o", "r/p.csv")
    gsb("moments", "r/cells.h5ad", "--plot", "r/moments.png", "-o", "r/moments.yaml")
    assert not [path for path in Path("r").iterdir() if not is_made_by_gsb(path)]


@pytest.mark.parametrize(
    "call",
    [
        "predict r/model.h5ad -o r/cells.h5ad",
        "predict r/model.h5ad -o counts.h5ad",
        "drivers r/fates.h5ad -o r/model.h5ad",
        "evaluate r/prediction.h5ad -o link",
        "prior r/moments.yaml -o counts.h5ad",
        "fit r/cells.h5ad --prior r/prior.yaml -o r/moments.yaml",
        "report r -o counts.h5ad",
        "predict copy/model.h5ad -o copy/cells.h5ad",
        "predict copy/model.h5ad -o r/cells.h5ad",
    ],
)
def test_an_output_never_replaces_what_its_input_was_made_from(gsb, call):
    shutil.copytree("r", "copy")
    os.symlink("counts.h5ad", "link")
    before = contents()
    gsb.fails(*call.split(), says="was made from", code=2)
    assert contents() == before


def test_the_chain_holds_across_a_deleted_file_and_in_python(gsb):
    os.remove("r/cells.h5ad")
    gsb.fails("predict", "r/model.h5ad", "-o", "counts.h5ad", says="was made from")
    with pytest.raises(gsbcli.UsageError, match="was made from"):
        gsbcli.save(gsbcli.load("r/fates.h5ad"), "counts.h5ad", inputs=["r/model.h5ad"])


def test_a_read_only_file_stays_and_a_private_one_stays_private(gsb):
    Path("r/fates_transitions.csv").chmod(0o444)
    Path("r/model.h5ad").chmod(0o444)
    before = contents()
    gsb.fails("fit", "r/cells.h5ad", "-o", "r/model.h5ad", says="read-only", code=2)
    gsb.fails("fates", "r/model.h5ad", "-o", "r/fates.h5ad", says="read-only", code=2)
    gsb(*RUN)
    assert contents() == before
    gsb.fails(*RUN, "--noise", 1, says="model.h5ad is read-only")
    Path("r/prediction.h5ad").chmod(0o600)
    gsb("predict", "r/model.h5ad", "-o", "r/prediction.h5ad")
    assert Path("r/prediction.h5ad").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["drivers.csv", "report.html", "metrics.yaml", "cells.h5ad", "run.yaml"])
def test_a_run_refuses_a_folder_with_the_users_own_file_before_any_work(gsb, name):
    shutil.rmtree("r")
    os.mkdir("r")
    Path("r", name).write_text(MINE)
    gsb.fails(*RUN, says=name, code=2)
    assert os.listdir("r") == [name] and Path("r", name).read_text() == MINE


def test_the_users_own_files_in_a_finished_run_stay(gsb):
    for name in ("drivers.csv", "notes.csv"):
        Path("r", name).write_text(MINE)
    before = contents()
    gsb.fails(*RUN, "--noise", 1, says="drivers.csv was not made by gsb")
    gsb.fails("drivers", "r/fates.h5ad", "-o", "r/notes.csv", says="notes.csv was not made by gsb")
    assert contents() == before


def test_an_edited_result_is_kept_under_a_free_name(gsb):
    original = Path("r/drivers.csv").read_text()
    Path("r/drivers.csv").write_text(original + "my note")
    Path("r/outdated_drivers.csv").write_text(MINE)
    assert "kept as outdated_2_drivers.csv" in gsb(*RUN).err
    found = [Path("r", f"{start}drivers.csv").read_text() for start in ("", "outdated_", "outdated_2_")]
    assert found == [original, MINE, original + "my note"]


def test_large_results_stay_done_in_a_copy(gsb, monkeypatch):
    monkeypatch.setattr(manifest, "_BYTES_HASHED_WHOLE", 50_000)
    shutil.rmtree("r")
    gsb(*RUN)
    shutil.copytree("r", "copy", copy_function=shutil.copy)
    assert all("skipped" in line for line in gsb(*RUN[:-1], "copy").err.splitlines() if line[:2] == "==")


def test_a_copied_folder_uses_its_own_files(gsb, project):
    shutil.copytree("r", "backup")
    gsb("preprocess", "counts.h5ad", *READING, "--drop-time", 2, "-o", "r/cells.h5ad")
    gsb("fit", "r/cells.h5ad", "--trainer", "none", "-o", "r/model.h5ad")
    for name in ("model", "prediction", "fates"):
        assert find_source_cells(Path(f"backup/{name}.h5ad")) == project / "backup/cells.h5ad"
    assert find_source_model(Path("backup/prediction.h5ad")) == project / "backup/model.h5ad"
    gsb("drivers", "backup/fates.h5ad", "-o", "drivers.csv")
    assert "changed" not in gsb("evaluate", "backup/prediction.h5ad").err

    gsb.fails("drivers", "r/fates.h5ad", "-o", "other.csv", says=["cells.h5ad has changed since", "--data"])
    made_from = [
        is_made_from(read_record(Path("r/fates.h5ad")), read_record(Path(folder, "model.h5ad")))
        for folder in ("r", "backup")
    ]
    assert made_from == [False, True]


def test_a_copied_tree_uses_its_own_files_across_folders(gsb, tmp_path):
    gsb("fit", "r/cells.h5ad", "--trainer", "none", "-o", "model.h5ad")
    copy = shutil.copytree(".", tmp_path / "copy")
    assert find_source_cells(copy / "model.h5ad") == copy / "r/cells.h5ad"


def test_a_copied_folder_of_format_1_uses_its_own_files(gsb, project):
    model = ad.read_h5ad("r/model.h5ad")
    for key in ("id", "input_ids", "relative_inputs", "upstream", "checksums"):
        del model.uns["gsb"][key]
    model.write_h5ad("r/model.h5ad")
    shutil.copytree("r", "backup")
    assert find_source_cells(Path("backup/model.h5ad")) == project / "backup/cells.h5ad"
    gsb("preprocess", "counts.h5ad", *READING, "--drop-time", 2, "-o", "backup/cells.h5ad")
    assert find_source_cells(Path("backup/model.h5ad")) == project / "r/cells.h5ad"


def test_cells_that_were_made_again_are_used_with_a_warning(gsb):
    gsb("preprocess", "counts.h5ad", *READING[:2], *READING[4:], "-o", "r/cells.h5ad")
    assert "has been made again" in gsb("drivers", "r/fates.h5ad", "-o", "drivers.csv").err


def test_data_that_may_be_unrelated_gets_a_warning(gsb, course, saved):
    other = course({time: np.random.default_rng(time).normal(size=(30, 3)) for time in (0, 1)})
    assert "none of the model's cells" in gsb("evaluate", "r/prediction.h5ad", "--data", saved(other)).err
    assert "by name alone" in gsb("drivers", "r/fates.h5ad", "--data", "counts.h5ad", "-o", "d.csv").err


def test_the_advice_after_an_interrupted_run_works(gsb, saved, monkeypatch):
    config, save = saved({"fit": {"matching": {"width": 8, "max_steps": 100}}}), Checkpoint.save
    call = [*RUN, "--trainer", "matching", "--config", config]

    def interrupt(*flags, saving):
        def stop(self, state):
            saving and save(self, state)
            raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(Checkpoint, "save", stop)
            said = gsb.fails(*call, *flags, says="Run the same command again", code=1).err
        assert "--resume" not in said

    interrupt("--noise", 1, saving=True)
    interrupt(saving=False)  # the other noise's checkpoint must not be taken for its own
    interrupt(saving=True)
    said = gsb(*call).err
    assert "Resuming" in said and not list(Path("r").glob("outdated*"))


def test_names_that_are_not_utf8(gsb):
    folder = Path(os.fsdecode(b"r\xe9sultats"))
    try:
        folder.mkdir()
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    counts, paths = ad.read_h5ad("counts.h5ad"), [folder / os.fsdecode(b"caf\xe9%d.h5ad" % n) for n in (0, 1)]
    for number, path in enumerate(paths):
        counts[number::2].copy().write_h5ad(path)
    cells, model = folder / "cells.h5ad", folder / ("é" * 116)
    gsb("preprocess", *paths, *READING, "-o", cells)
    gsb("fit", "-", "--trainer", "none", "-o", model, stdin=os.fsencode(cells))
    assert find_source_cells(model) == cells.resolve()
    assert yaml.safe_load(gsb("info", model).out)["inputs"] == [os.fsencode(cells.resolve())]
    gsb.fails("predict", model, "-o", paths[1], says="was made from")
    gsb("report", folder, "-o", folder / "report.html")


def test_a_rerun_with_the_usual_noise_made_explicit_equals_a_fresh_run(gsb):
    before = ad.read_h5ad("r/fates.h5ad").obsm["gsb_fates"]
    for folder in ("r", "fresh"):
        gsb(*RUN[:-1], folder, "--noise", 0.1)
    again, fresh = (ad.read_h5ad(f"{folder}/fates.h5ad").obsm["gsb_fates"] for folder in ("r", "fresh"))
    np.testing.assert_array_equal(again, fresh)
    assert np.abs(again - before).to_numpy().max() > 0.02


@pytest.mark.skipif(sys.platform == "win32", reason="has no lock")
def test_a_second_run_in_a_folder_is_refused(gsb, course, saved, tmp_path):
    cells = saved(course({time: np.random.default_rng(time).normal(size=(30, 2)) for time in (0, 1)}))
    call = "run", cells, "--trainer", "none", "-o", (folder := tmp_path / "shared")
    folder.mkdir()
    with sole_use_of(folder):
        gsb.fails(*call, says="Another gsb run is using", code=2)
    (folder / ".gsb.lock").touch()  # as kill -9 leaves it
    gsb(*call)
    assert not list(folder.glob(".*"))
