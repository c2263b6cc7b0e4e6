import itertools

import pytest
from strict_fmus import ALL_KINDS, make_fmu

from cosim.fmi import open_fmu


@pytest.fixture(autouse=True)
def no_illegal_calls(capfd):
    yield
    assert "ILLEGAL FMI CALL" not in capfd.readouterr().err


@pytest.fixture(params=ALL_KINDS)
def kind(request):
    """The name of each way of calling an FMU in turn."""
    return request.param


@pytest.fixture
def strict(tmp_path):
    """Opens a strict FMU of the named kind, made with further options."""
    numbers = itertools.count()

    def opened(kind="fmi2-cs", quirks=(), **options):
        options = ALL_KINDS[kind] | options
        options["quirks"] = [*options.get("quirks", ()), *quirks]
        return open_fmu(make_fmu(tmp_path / f"strict{next(numbers)}.fmu", **options))

    return opened


@pytest.fixture
def start(no_illegal_calls):
    """Instantiates an FMU, and closes it after the test."""
    instances = []

    def started(fmu, values=None, *, initialise=True, name="lag", **experiment):
        experiment = {"start": 0.0, "stop": None, "tolerance": 1e-9} | experiment
        instances.append(fmu.instantiate(name, values=values or {}, **experiment))
        if initialise:
            instances[-1].finish_initialisation()
        return instances[-1]

    yield started
    for instance in instances:
        instance.close()
