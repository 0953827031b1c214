"""Run the tutorial's own code blocks, in order, on a smaller simulation."""

import re
import shlex
from contextlib import chdir
from pathlib import Path

import pytest
from matplotlib import pyplot

TEXT = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
ALONE, WITH_INTEROP = re.split(r"^## \d+\. CellRank$", TEXT, flags=re.MULTILINE)
SMALL = """
simulate: {n_cells: 600, n_genes: 200}
fit: {trainer: none}
fates: {samples: 30}
"""
pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


class Reader:
    """Types what the tutorial says, and keeps the Python names as a notebook would."""

    def __init__(self, gsb, folder):
        self.gsb, self.folder, self.names = gsb, folder, {}
        (folder / "small.yaml").write_text(SMALL)

    def follow(self, text):
        pyplot.switch_backend("agg")
        with chdir(self.folder):
            for language, code in re.findall(r"^```(\w*)\n(.*?)^```$", text, flags=re.MULTILINE | re.DOTALL):
                {"bash": self._shell, "python": self._python}[language](code)
        pyplot.close("all")

    def _shell(self, code):
        for program, *arguments in map(shlex.split, code.splitlines()):
            if program == "mkdir":
                Path(*arguments).mkdir()
            else:
                assert program == "gsb"
                self.gsb(*arguments, "--config", "small.yaml")

    def _python(self, code):
        exec(compile(code, "tutorial.md", "exec"), self.names)


@pytest.fixture(scope="module")
def reader(gsb, tmp_path_factory):
    reader = Reader(gsb, tmp_path_factory.mktemp("tutorial"))
    reader.follow(ALONE)
    return reader


def test_one_command_does_the_same_as_the_steps(reader):
    by_steps, at_once = reader.folder / "results", reader.folder / "all_at_once"
    assert (by_steps / "report.html").is_file() and (at_once / "report.html").is_file()
    assert (by_steps / "drivers.csv").read_text() == (at_once / "drivers.csv").read_text()


def test_the_python_sections_show_what_they_say(reader):
    assert not reader.names["score"]["seen_in_training"]
    assert reader.names["agreement"].min(skipna=False) > 0.6
    obs = reader.names["cells"].obs
    assert list(obs["to_neuron"].isna()) == list(obs["day"] == 7)


def test_cellrank_finds_the_fates_that_gsb_does(reader):
    for package in ("cellrank", "scvelo"):
        pytest.importorskip(package, reason='needs pip install ".[interop]"')
    reader.follow(WITH_INTEROP)
    ours, theirs = reader.names["probabilities"], reader.names["by_cellrank"]
    assert theirs.corrwith(ours[theirs.columns]).min(skipna=False) > 0.9
