"""`gsb report`, read as text."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import yaml

from gsbcli.io.artifacts.folder import read_folder
from gsbcli.io.artifacts.text_files import write_artifact
from gsbcli.report.parts import recorded


def figures_of(page):
    """The texts in each figure, by its name."""
    found = re.findall(r'data-name="(\w+)">\s*<div[^>]*><img src="data:image/svg\+xml;base64,([^"]+)"', page)
    trees = {name: ElementTree.fromstring(base64.b64decode(svg)) for name, svg in found}
    return {name: [node.text for node in tree.findall(".//{*}text")] for name, tree in trees.items()}


def section_of(page, anchor):
    return re.search(rf'<section id="{anchor}".*?</section>', page, re.S)[0]


def embedded(path, n_times, n_cells, n_dims, labels=None):
    rng, times = np.random.default_rng(0), np.repeat(np.arange(n_times, dtype=float), n_cells)
    obs = pd.DataFrame({"day": times}, index=[f"c{n}" for n in range(len(times))])
    if labels:
        obs["kind"] = pd.Categorical.from_codes(rng.integers(len(labels), size=len(times)), labels)
    points = rng.normal(size=(len(times), n_dims)) + 3 * times[:, None]
    ad.AnnData(obs=obs, obsm={"X_pca": points}).write_h5ad(path)
    return path


@pytest.fixture
def page(finished):
    return (finished[0] / "report.html").read_text(encoding="utf-8")


def test_run_writes_the_report_and_prints_only_the_folder(finished, page):
    folder, outcome = finished
    assert outcome.out == f"{folder}\n"
    assert str(folder / "report.html") in outcome.err
    assert list(figures_of(page)) == [
        *("lineage", "transitions", "likeliest_fates", "fates_by_label", "drivers", "cascade"),
        *("flow", "paths", "composition", "distances", "quality_control"),
    ]


def test_the_verdict_is_in_plain_words_and_its_margin_is_shown(finished, page):
    (entry,) = yaml.safe_load((finished[0] / "validation.yaml").read_text())["times"]
    ours = entry["at_control_size"]["energy"]
    theirs = min(entry["controls"][name]["energy"] for name in ("previous_snapshot", "next_snapshot"))
    opening = section_of(page, "verdict")
    assert f"It was {1 - ours / theirs:.0%} closer. This does not test the fates." in opening
    assert not re.search("W1|coupling|Gaussian|noise", opening)
    cells = re.findall(r"<td[^>]*>(.*?)</td>", section_of(page, "accuracy"))
    assert cells[:2] == ["1", "energy"]
    assert list(map(float, cells[2:5])) == pytest.approx([ours, theirs, theirs - ours], rel=0.02)
    assert (cells[6] == "yes") == (float(cells[4]) > float(cells[5]))
    assert cells[7] == entry["verdict"]


def test_the_methods_name_what_was_used_and_nothing_else(page, treated):
    methods = section_of(page, "methods")
    for words in ("Of 300 cells", "Brownian reference, noise 0.2", "with no further training", "AISTATS"):
        assert words in methods
    assert not re.search("matching|likelihood|Harmony|Conditions", methods)
    other = section_of((treated / "report.html").read_text(encoding="utf-8"), "methods")
    assert "compared with WT" in other and "3 edges between 4 cell labels was inferred" in other
    assert "were left out and predicted" in methods and "were left out and predicted" not in other


def test_top_genes_are_in_the_order_of_their_points_and_no_q_value_is_zero(gsb, finished, tmp_path):
    table = pd.read_csv(finished[0] / "drivers.csv", keep_default_na=False).head(3)
    table = table.assign(gene=["b", "a", "c"], correlation=[0.5, 0.9, 0.1], q_value=[0, 1e-9, 0.5])
    table.to_csv(tmp_path / "drivers.csv", index=False)
    page = report_of(gsb, tmp_path)[0]
    assert [text for text in figures_of(page)["drivers"] if text in "abc"] == ["a", "b", "c"]
    assert re.findall(r"<td>([^<]*)</td></tr>", section_of(page, "drivers")) == [
        "1e-09",
        "&lt; 1e-300",
        "0.5",
    ]


def test_recorded_warnings_speak_of_flags():
    assert recorded("Give `terminal=`, or `start=2` to `gsbcli.fates`.") == (
        "Give `--terminal`, or `--from 2` to `gsb fates`."
    )


def test_an_edited_graph_is_drawn_as_the_users_and_a_broken_one_is_left_out(gsb, treated, tmp_path):
    text = (treated / "lineage.yaml").read_text()
    (tmp_path / "lineage.yaml").write_text(text.replace("edges:\n", "edges:\n- [skin, muscle]\n", 1))
    shutil.copy(treated / "fates.h5ad", tmp_path)
    page = report_of(gsb, tmp_path)[0]
    assert "your own" in section_of(page, "verdict")
    assert "The fates followed another lineage graph" in page
    (tmp_path / "fates.h5ad").unlink()
    (tmp_path / "lineage.yaml").write_text(text.replace("to: skin", "to: bone"))
    page, printed = report_of(gsb, tmp_path)
    assert "lineage.yaml is left out" in printed and "lineage" not in figures_of(page)


def test_labels_and_genes_stay_text_in_figures(page, labels):
    figures = figures_of(page)
    for name in ("lineage", "paths", "composition", "transitions", "fates_by_label", "drivers", "cascade"):
        assert set(labels) <= set(figures[name]), name
    for name in ("drivers",):
        assert {"_a", "$b$", "=c", "NA", "<i>e"} <= set(figures[name]), name


def test_without_validation_it_says_that_every_time_was_seen(finished, tmp_path):
    """In a process of its own, to see what it imports."""
    shutil.copy(finished[0] / "metrics.yaml", tmp_path / "scores.yaml")
    shutil.copy(finished[0] / "model.h5ad", tmp_path)
    shutil.copy(finished[0] / "validation.yaml", tmp_path / "outdated_validation.yaml")
    call = [sys.executable, "-X", "importtime", "-m", "gsbcli", "report", tmp_path, "-o", tmp_path / "r.html"]
    imports = subprocess.run(call, capture_output=True, text=True, check=True).stderr
    assert set(re.findall(r"\| +(torch|scanpy|jinja2)$", imports, re.M)) == {"jinja2"}
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "Every time was seen in training" in section_of(page, "verdict")
    assert "gsb predict" in section_of(page, "paths")
    assert "gsb fates" in section_of(page, "fates")


def test_single_commands_in_one_dimension_with_another_models_results(gsb, finished, tmp_path):
    cells, model = embedded(tmp_path / "line.h5ad", 3, 60, 1), tmp_path / "m.h5ad"
    (tmp_path / "short.yaml").write_text("fit: {matching: {max_steps: 100, width: 8}}")
    gsb("fit", cells, "--time-key", "day", "--hold-out", 1, "--config", tmp_path / "short.yaml", "-o", model)
    gsb("predict", model, "-o", tmp_path / "p.h5ad")
    gsb("evaluate", tmp_path / "p.h5ad", "--data", cells, "-o", tmp_path / "e.yaml")
    for name in ("fates.h5ad", "drivers.csv", "prediction.h5ad", "metrics.yaml"):
        shutil.copy(finished[0] / name, tmp_path)
    outcome = gsb("report", tmp_path, "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert outcome.err.count("comes from another model") == 4
    assert "before or after in 1 of 1" in section_of(page, "verdict")
    assert list(figures_of(page)) == ["flow", "paths", "distances", "training"]
    explorer = json.loads(re.search('id="viewer-data".*?>(.*?)</script>', page)[1])
    assert [explorer["times"][at] for at in explorer["heldOut"]] == [1]
    assert explorer["heldOut"][0] in explorer["clouds"]["observed"]["time"]
    assert "--label-key" in section_of(page, "composition")


def report_of(gsb, folder):
    """The page, and what was printed."""
    outcome = gsb("report", folder, "-o", folder / "r.html")
    return (folder / "r.html").read_text(encoding="utf-8"), " ".join(outcome.err.split())


def test_cells_of_a_later_run_are_not_shown_beside_the_model(gsb, finished, tmp_path):
    for name in ("model.h5ad", "validation.yaml"):
        shutil.copy(finished[0] / name, tmp_path)
    counts = finished[0].with_name("counts.h5ad")
    gsb("preprocess", counts, "--time-key", "day", "--drop-time", 2, "-o", tmp_path / "cells.h5ad")
    page, printed = report_of(gsb, tmp_path)
    for text in (page, printed):
        assert "cells.h5ad is left out: it is not what the model was fitted on" in text
    assert "quality_control" not in figures_of(page)
    assert "distances" in figures_of(page)  # the validation is of the model's own cells


def test_results_of_an_earlier_fit_are_left_out_and_old_drivers_are_pointed_out(finished, gsb, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "run")
    os.utime(folder / "drivers.csv", (0, 0))
    assert read_folder(folder).mismatches == [
        "drivers.csv is older than fates.h5ad, so it may come from an earlier run."
    ]
    flags = ["--trainer", "none", "--noise", 0.2, "--shrinkage", "ledoit-wolf"]
    gsb("fit", folder / "cells.h5ad", *flags, "-o", folder / "model.h5ad")
    assert list(read_folder(folder).results) == ["model", "cells", "validation", "lineage"]


def test_fates_that_fail_on_clones_are_the_first_thing_said(gsb, finished, tmp_path):
    content = yaml.safe_load((finished[0] / "validation.yaml").read_text())
    clones = {"scores": [{"noise": 0.2, "brier": 0.9, "brier_choosing": 0.9}], "recommended_noise": 0.2}
    for comparison, fails in (("worse than", True), ("better than", False)):
        verdict = {"brier": 0.9, "control_brier": 0.7, "verdict": f"fates are {comparison} the composition"}
        write_artifact(content | {"clones": clones | verdict}, tmp_path / "validation.yaml")
        headline = re.search("<p>(.*?)</p>", section_of(report_of(gsb, tmp_path)[0], "verdict"))[1]
        assert ("the fates do not beat" in headline) == fails


def test_a_folder_of_the_first_release_gives_a_report(gsb, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/format_1", tmp_path / "old")
    assert {"likeliest_fates", "transitions", "flow", "paths", "distances"} <= set(
        figures_of(report_of(gsb, folder)[0])
    )


def test_many_times_and_huge_labels_make_a_small_page(gsb, tmp_path):
    labels = [f"{'long ' * 10_000}\x07{number}" for number in range(200)]
    cells, model = embedded(tmp_path / "wide.h5ad", 100, 400, 2, labels), tmp_path / "model.h5ad"
    gsb("fit", cells, "--time-key", "day", "--label-key", "kind", "--trainer", "none", "-o", model)
    gsb("report", tmp_path, "-o", tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 3e6  # the labels alone are 10 MB
    texts = figures_of((tmp_path / "r.html").read_text(encoding="utf-8"))["composition"]
    assert sum(text.startswith("long") for text in texts) <= 20
    assert re.fullmatch(r"1\d\d other labels", texts[-1])


def test_wrong_calls_are_explained(gsb, finished, tmp_path):
    folder, output = finished[0], tmp_path / "r.html"
    gsb.fails("report", tmp_path, "-o", output, says="holds no results", code=2)
    gsb.fails("report", folder / "model.h5ad", "-o", output, says="is a file", code=2)
    gsb.fails("report", folder, "-o", folder / "model.h5ad", says="also an input", code=2)
    (tmp_path / "model.h5ad").write_bytes((folder / "model.h5ad").read_bytes()[:5000])
    gsb.fails("report", tmp_path, "-o", output, says="truncated")
