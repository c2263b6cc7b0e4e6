import pytest
from strict_fmus import make_fmu

from cosim.master.session import compiled_loop


@pytest.fixture(params=["compiled", "python"])
def either_loop(request, monkeypatch):
    monkeypatch.setenv("TANKLOOP_LOOP", request.param)
    if request.param == "compiled" and compiled_loop() is None:
        pytest.skip("the compiled loop was not built")


@pytest.fixture(scope="session")
def lag(tmp_path_factory):
    return make_fmu(tmp_path_factory.mktemp("lag") / "lag.fmu")


@pytest.fixture(autouse=True)
def only_legal_calls(capfd):
    yield
    assert "ILLEGAL FMI CALL" not in capfd.readouterr().err
