"""`gsb report`, read as text and opened in a browser."""

import base64
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import anndata as ad
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import yaml

from gsbcli.io.artifacts.folder import read_folder
from gsbcli.io.artifacts.text_files import write_artifact

LABELS = ["<b>T & NK</b>", "</script>", "$x^2$", "_hidden", "=1+1"]
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def figures_of(page):
    """The texts in each figure, by its name."""
    found = re.findall(r'data-name="(\w+)">\s*<img src="data:image/svg\+xml;base64,([^"]+)"', page)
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


@pytest.fixture(scope="module")
def finished(gsb, tmp_path_factory):
    """A run whose labels and genes look like markup, and what it printed."""
    folder, rng = tmp_path_factory.mktemp("report"), np.random.default_rng(0)
    times, kinds = np.repeat([0.0, 1.0, 2.0], 100), np.tile(np.arange(5), 60)
    rates = np.full((300, 30), 10.0)
    rates[np.arange(300), kinds] += 60
    rates[:, 5:15] *= np.exp(times - 1)[:, None]
    obs = pd.DataFrame({"day": times, "kind": np.array(LABELS)[kinds]}, index=map(str, range(300)))
    var = pd.DataFrame(index=["_a", "$b$", "=c", "NA", "<i>e", *(f"g{n}" for n in range(25))])
    ad.AnnData(rng.poisson(rates).astype("float32"), obs, var).write_h5ad(folder / "counts.h5ad")
    flags = ["--time-key", "day", "--label-key", "kind", "--trainer", "none", "--noise", 0.2]
    return folder / "run", gsb("run", folder / "counts.h5ad", *flags, "-o", folder / "run")


@pytest.fixture
def page(finished):
    return (finished[0] / "report.html").read_text(encoding="utf-8")


def test_run_writes_the_report_and_prints_only_the_folder(finished, page):
    folder, outcome = finished
    assert outcome.out == f"{folder}\n"
    assert str(folder / "report.html") in outcome.err
    assert list(figures_of(page)) == [
        *("likeliest_fates", "fates", "fates_by_label", "transitions", "drivers", "trends"),
        *("populations", "flow", "paths", "composition", "distances", "quality_control"),
    ]


def test_it_opens_with_the_verdict_of_the_validation(finished, page):
    (entry,) = yaml.safe_load((finished[0] / "validation.yaml").read_text())["times"]
    assert re.findall(r'<section id="(\w+)"', page)[0] == "verdict"
    assert entry["verdict"][1:] in section_of(page, "verdict")
    assert "assume noise 0.2" in section_of(page, "verdict")


def test_labels_and_genes_stay_text_in_figures(page):
    figures = figures_of(page)
    for name in ("populations", "paths", "composition", "transitions", "fates_by_label", "drivers", "trends"):
        assert set(LABELS) <= set(figures[name]), name
    for name in ("drivers", "trends"):
        assert {"_a", "$b$", "=c", "NA", "<i>e"} <= set(figures[name]), name


@pytest.fixture
def tab(finished):
    """The page in Chromium. It must log no error and ask for nothing."""
    playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    address, problems = (finished[0] / "report.html").as_uri(), []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=OFFLINE)
        tab = browser.new_context(offline=True).new_page()
        tab.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
        tab.on("pageerror", lambda error: problems.append(error))
        local = (address, "data:", "blob:")
        tab.on("request", lambda call: None if call.url.startswith(local) else problems.append(call.url))
        tab.goto(address)
        yield tab
        browser.close()
    assert not problems


def test_the_page_works_in_a_browser(tab, tmp_path):
    assert tab.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert tab.locator("b, i").count() == 0
    assert set(LABELS) <= set(tab.locator("#only option").all_text_contents())
    assert set(LABELS) <= set(tab.locator("#drivers td").all_text_contents())

    def cells_drawn():  # below the titles, which name the time
        pixels = "stage.getContext('2d').getImageData(0, 80, stage.width, 700).data"
        return tab.evaluate(f"{pixels}.reduce((hash, value) => (hash * 31 + value) | 0)")

    views = [cells_drawn()]
    tab.locator("#time").press("End")
    views.append(cells_drawn())
    assert tab.locator("#now").text_content() == "time 2"
    tab.locator("#only").select_option(label="</script>")
    views.append(cells_drawn())
    tab.locator("#up").select_option(label="PC 3")
    assert len({*views, cells_drawn()}) == 4

    def saved(selector):
        with tab.expect_download() as download:
            tab.locator(selector).last.click()
        download.value.save_as(path := tmp_path / download.value.suggested_filename)
        return path

    svg = saved("#paths [data-save=svg]")
    assert svg.name == "paths.svg"
    assert "$x^2$" in ElementTree.parse(svg).getroot().itertext()
    for selector in ("#paths [data-save=png]", "#save-view"):
        image = matplotlib.image.imread(saved(selector))
        assert image.shape[1] > 2000
        assert image[::8, ::8, :3].std() > 0.03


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
    assert "predicts the left-out time better" in section_of(page, "verdict")
    assert list(figures_of(page)) == ["populations", "flow", "paths", "distances", "training"]
    assert "time 1 (left out)" in figures_of(page)["populations"]
    assert "not in the model file" not in figures_of(page)["populations"]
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
    assert list(read_folder(folder).results) == ["model", "cells", "validation"]


def test_fates_that_fail_on_clones_are_the_first_thing_said(gsb, finished, tmp_path):
    content = yaml.safe_load((finished[0] / "validation.yaml").read_text())
    clones = {"scores": [{"noise": 0.2, "brier": 0.9, "brier_choosing": 0.9}], "recommended_noise": 0.2}
    for comparison, fails in (("worse than", True), ("better than", False)):
        verdict = {"brier": 0.9, "control_brier": 0.7, "verdict": f"fates are {comparison} the composition"}
        write_artifact(content | {"clones": clones | verdict}, tmp_path / "validation.yaml")
        headline = re.search("<h2>(.*?)</h2>", report_of(gsb, tmp_path)[0])[1]
        assert ("the fates do not beat" in headline) == fails


def test_a_folder_of_the_first_release_gives_a_report(gsb, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/format_1", tmp_path / "old")
    assert {"fates", "transitions", "flow", "paths", "distances"} <= set(
        figures_of(report_of(gsb, folder)[0])
    )


def test_many_times_and_huge_labels_make_a_small_page(gsb, tmp_path):
    labels = [f"{'long ' * 10_000}\x07{number}" for number in range(200)]
    cells, model = embedded(tmp_path / "wide.h5ad", 100, 400, 2, labels), tmp_path / "model.h5ad"
    gsb("fit", cells, "--time-key", "day", "--label-key", "kind", "--trainer", "none", "-o", model)
    gsb("report", tmp_path, "-o", tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 3e6  # the labels alone are 10 MB
    texts = figures_of((tmp_path / "r.html").read_text(encoding="utf-8"))["populations"]
    assert sum(text.startswith("long") for text in texts) <= 20
    assert re.fullmatch(r"1\d\d other labels", texts[-1])  # those among the cells that are drawn


def test_wrong_calls_are_explained(gsb, finished, tmp_path):
    folder, output = finished[0], tmp_path / "r.html"
    gsb.fails("report", tmp_path, "-o", output, says="holds no results", code=2)
    gsb.fails("report", folder / "model.h5ad", "-o", output, says="is a file", code=2)
    gsb.fails("report", folder, "-o", folder / "model.h5ad", says="also an input", code=2)
    (tmp_path / "model.h5ad").write_bytes((folder / "model.h5ad").read_bytes()[:5000])
    gsb.fails("report", tmp_path, "-o", output, says="truncated")
