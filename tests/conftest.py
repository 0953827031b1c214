import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

from gsbcli.cli.app import app

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@dataclass
class Outcome:
    code: int
    out: str
    err: str


class Gsb:
    """Runs the command line in this process, which spares each call the imports."""

    def call(self, *arguments, stdin=None):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], input=stdin)
        return Outcome(result.exit_code, result.stdout, result.stderr)

    def __call__(self, *arguments, stdin=None):
        outcome = self.call(*arguments, stdin=stdin)
        assert outcome.code == 0, outcome.err
        return outcome

    def fails(self, *arguments, says=(), code=None):
        """The call ends in an explained error that holds each text in `says`, and leaves no output."""
        output = Path(arguments[arguments.index("-o") + 1]) if "-o" in arguments else None
        was_absent = output is not None and not output.exists()
        outcome = self.call(*arguments)
        assert outcome.code in ((code,) if code else (1, 2)), outcome.err
        assert "Unexpected" not in outcome.err, outcome.err
        assert outcome.out == ""
        for text in [says] if isinstance(says, str) else says:
            assert text in outcome.err, outcome.err
        assert not (was_absent and output.exists())
        return outcome


@pytest.fixture(scope="session")
def gsb():
    return Gsb()


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("GSB_TEST_DATA")
    if not folder:
        pytest.skip("needs the real data: set GSB_TEST_DATA to its folder")
    return Path(folder).resolve()
