"""The report in Chromium: its first screen, the explorer, print and a narrow window."""

import re
import shutil
from xml.etree import ElementTree

import anndata as ad
import matplotlib.image
import numpy as np
import pandas as pd
import pytest

import gsbcli

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser
        browser.close()


@pytest.fixture
def opened(browser):
    """Opens a folder's report. The page must log no error and ask for nothing."""
    context, problems = browser.new_context(offline=True, viewport={"width": 1366, "height": 680}), []

    def open_report(folder):
        address, tab = (folder / "report.html").as_uri(), context.new_page()
        tab.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
        tab.on("pageerror", lambda error: problems.append(error))
        local = (address, "data:", "blob:")
        tab.on("request", lambda call: None if call.url.startswith(local) else problems.append(call.url))
        tab.goto(address)
        tab.wait_for_selector("#stage[aria-label]")
        return tab

    yield open_report
    context.close()
    assert not problems


def titles(tab):
    """What the map's panels say of themselves."""
    return tab.get_attribute("#stage", "aria-label").split(". Coloured")[0].split("; ")


def test_the_first_screen_has_the_findings(opened, treated):
    tab = opened(treated)
    for part in ("#graph img", "#main-fates", "#verdict"):
        box = tab.locator(part).bounding_box()
        assert box["y"] + box["height"] <= 680 and box["x"] + box["width"] <= 1366, part
    assert not tab.locator(".findings .cut").count()
    change = pd.read_csv(treated / "comparison.csv").query("start_label == 'all' and fate == 'neuron'")
    assert f"neuron {100 * change['difference'].item():+.0f} points" in tab.inner_text("#main-fates")
    shares = tab.locator(".bars tr", has_text="neuron").locator("td").all_inner_texts()
    assert [int(text[:-1]) for text in shares] == pytest.approx(
        [100 * change["baseline_share"].item(), 100 * change["share"].item()], abs=1
    )


def test_the_explorer_counts_what_it_shows_and_plays_no_empty_frame(opened, treated):
    tab, obs = opened(treated), ad.read_h5ad(treated / "cells.h5ad").obs
    tab.select_option("#only", label="neuron")
    for arm in ("WT", "KO"):
        tab.select_option("#arm", label=arm)
        counts = obs.query("condition == @arm and cell_type == 'neuron'")["day"].value_counts().sort_index()
        assert int(tab.get_attribute("#time", "max")) == len(counts)
        for stop, (day, count) in enumerate(counts.items(), 1):
            tab.fill("#time", str(stop))
            assert titles(tab) == [f"{arm}, neuron, time {day:g}: {count} cell{'s' * (count != 1)}"]
    tab.select_option("#only", label="all labels")
    tab.select_option("#arm", label="side by side")
    tab.fill("#time", "0")
    tab.click("#play")
    tab.wait_for_function("now.textContent === 'time 2'")
    tab.click("#play")
    assert not any(": 0 cells" in title for title in titles(tab))


def test_a_gene_is_found_with_its_levels_and_the_curves_of_gsb_trends(opened, treated):
    tab, cells = opened(treated), ad.read_h5ad(treated / "cells.h5ad")
    name = cells.var_names[cells.var["true_driver"] == "neuron"][0]
    assert f"all {cells.n_vars} genes" in tab.inner_text("#genes-held")
    tab.fill("#gene", name.lower())
    tab.wait_for_selector(f"#curves[aria-label^='{name} by condition; {name} by fate, in WT']")
    gene = tab.evaluate(
        """(name) => {
            const { genes, clouds } = JSON.parse(find("viewer-data").textContent);
            return readGene(genes, placeOfGene(genes, name), clouds.observed.time.length)
              .then((one) => ({ ...one, levels: [...one.levels], top: genes.topLevel, ...clouds.observed }));
        }""",
        name,
    )
    measured = cells[:, name].X.toarray().ravel().clip(max=gene["most"])
    shown = pd.Series(np.array(gene["levels"]) / gene["top"] * gene["most"]).groupby(gene["time"]).mean()
    assert list(shown) == pytest.approx(
        list(pd.Series(measured, cells.obs_names).groupby(cells.obs["day"]).mean()), abs=0.05
    )
    trends = gsbcli.trends(cells, name, fates=gsbcli.load(treated / "fates.h5ad"))
    expected = trends.query("condition == 'KO' and fate == 'neuron'")[["time", "mean", "low", "high"]]
    (curve,) = (one for one in gene["series"] if (one["arm"], one["name"]) == (1, "neuron"))
    np.testing.assert_allclose(pd.DataFrame(curve["points"]), expected, atol=gene["high"] / 254)
    tab.fill("#gene", "no such gene")
    assert "holds no gene like" in tab.inner_text("#gene-status")


def test_each_control_changes_the_map_and_names_stay_text(opened, finished, labels):
    tab = opened(finished[0])
    assert tab.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert tab.locator("b, i").count() == 0
    for place in ("#only option", "#colour option", "#drivers td", ".bars th"):
        assert set(labels) <= set(tab.locator(place).all_text_contents()), place

    def cells_drawn():  # below the titles, and above the legend
        pixels = "stage.getContext('2d').getImageData(0, 80, stage.width, 700).data"
        return tab.evaluate(f"{pixels}.reduce((hash, value) => (hash * 31 + value) | 0)")

    views = [cells_drawn()]
    choices = [
        ("#colour", "time"),
        ("#colour", "=1+1"),
        ("#only", "</script>"),
        ("#up", "PC 3"),
        ("#kind", "predicted"),
    ]
    for control, choice in choices:
        tab.select_option(control, label=choice)
        views.append(cells_drawn())
    assert len(set(views)) == len(views)


def test_pictures_are_saved(opened, finished, tmp_path):
    tab = opened(finished[0])

    def saved(selector):
        with tab.expect_download() as download:
            tab.locator(selector).last.click()
        download.value.save_as(path := tmp_path / download.value.suggested_filename)
        return path

    svg = saved("#paths [data-save=svg]")
    assert svg.name == "paths.svg"
    assert "$x^2$" in ElementTree.parse(svg).getroot().itertext()
    for selector in ("#paths [data-save=png]", "#save-view", "#save-curves"):
        image = matplotlib.image.imread(saved(selector))
        assert image.shape[1] > 1800
        assert image[::8, ::8, :3].std() > 0.03


def test_print_has_every_row_of_every_table(opened, finished):
    tab = opened(finished[0])
    n_closed = tab.locator("details:not([open])").count()
    assert tab.locator("#drivers details:not([open]) tr").count() > 50
    printed = len(re.findall(rb"/S /TR\b", tab.pdf(tagged=True)))  # a tagged PDF marks each row
    assert printed == tab.locator("tr").count()
    assert tab.locator("details:not([open])").count() == n_closed
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": 700, "height": 1000})  # A4, less its margins
    assert tab.evaluate(
        """[...document.querySelectorAll(".scroll")].every((frame) =>
            getComputedStyle(frame).overflow === "visible" && frame.scrollWidth <= frame.clientWidth + 1)"""
    )


def test_text_stays_legible_in_a_narrow_window(opened, treated):
    tab = opened(treated)
    tab.set_viewport_size({"width": 500, "height": 800})
    tab.wait_for_selector("figure.cut")
    scales = tab.evaluate("[...document.images].map((image) => image.width / image.naturalWidth)")
    assert min(scales) * 12 >= 10  # their text has 9 points, which is 12 pixels
    assert tab.evaluate("document.documentElement.scrollWidth") <= 500
    tab.wait_for_function("stage.width === 2 * stage.clientWidth")  # redrawn, and not shrunk
