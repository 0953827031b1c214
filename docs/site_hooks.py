"""Pages of the site that come from the README, the docstrings, the flags and the sample configs."""

import inspect
from pathlib import Path

import typer
from mkdocs.structure.files import File
from typer.testing import CliRunner

import gsbcli
from gsbcli.cli.app import app

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "]("),
        "api.md": _api_page(),
        "flags.md": _flags_page(),
    }
    pages |= {
        f"sample_configs/{path.name}": path.read_bytes() for path in (ROOT / "sample_configs").iterdir()
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../sample_configs/", "](sample_configs/")


def _api_page():
    lines = ["# Python API", inspect.getdoc(gsbcli)]
    for module in (gsbcli, gsbcli.pl, gsbcli.datasets):
        lines.append(f"## {module.__name__}")
        members = (getattr(module, name) for name in module.__all__)
        lines += [f"::: {one.__module__}.{one.__name__}" for one in members if callable(one)]
    return "\n\n".join(lines)


def _flags_page():
    lines = [
        "# Every flag",
        "This is what `gsb COMMAND --help` prints. [Commands](commands.md) explains more.",
    ]
    for name in typer.main.get_command(app).commands:
        text = CliRunner().invoke(app, [name, "--help"], prog_name="gsb", terminal_width=100).stdout
        lines += [f"## {name}", f"```text\n{text}```"]
    return "\n\n".join(lines)
