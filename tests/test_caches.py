"""Starting where neither the install nor the home folder can be written."""

import os
import subprocess
import sys
import tempfile

import pytest

from gsbcli.caches import redirect_unwritable_caches

VARIABLES = ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")


@pytest.fixture
def homeless(monkeypatch, tmp_path):
    """Root can write anywhere, but not below a file."""
    (tmp_path / "file").touch()
    kept = {name: value for name, value in os.environ.items() if name not in VARIABLES}
    monkeypatch.setattr(os, "environ", kept | {"HOME": f"{tmp_path}/file/home", "TMPDIR": str(tmp_path)})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.delitem(sys.modules, "numba.core.config", raising=False)
    return os.environ


@pytest.mark.parametrize("first", ["gsbcli", "numba, gsbcli"])
def test_the_libraries_load_without_a_word(homeless, tmp_path, first):
    (tmp_path / "compiled.py").write_text("import numba\nnumba.njit(cache=True)(lambda: 0)")
    not_the_install = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator,UserWideCacheLocator"}
    done = subprocess.run(
        [sys.executable, "-c", f"import {first}, compiled, matplotlib; matplotlib.get_cachedir()"],
        env=homeless | not_the_install,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_folders_that_work_are_left_alone(homeless, tmp_path):
    homeless["HOME"] = str(tmp_path)
    before = dict(homeless)
    redirect_unwritable_caches()
    assert homeless == before


def test_a_folder_that_others_can_write_to_is_not_used(homeless, tmp_path):
    (shared := tmp_path / f"gsb-cache-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    redirect_unwritable_caches()
    used = os.path.dirname(homeless["NUMBA_CACHE_DIR"])
    assert used != str(shared) and os.stat(used).st_mode & 0o777 == 0o700
