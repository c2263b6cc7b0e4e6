from typing import NamedTuple

import pytest

from cosim.cli import main


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def tankloop(capfd, tmp_path, monkeypatch):
    """The command line, in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    # Whether progress shows would depend on how busy the machine is.
    monkeypatch.setattr("cosim.cli.common._QUIET_SECONDS", float("inf"))

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return Finished(status, *capfd.readouterr())

    return call
