"""Parameters and inputs of an FMU."""

import pytest
from small_systems import system_of
from strict_fmus import make_fmu

import cosim


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    return make_fmu(tmp_path_factory.mktemp("fmu") / "a.fmu", fmi=3, units={"x0": "cm"})


def first_row(fmu, **parameters):
    result = system_of({"a": {"fmu": fmu, "parameters": parameters}}).run()
    return {name[2:]: values[0] for name, values in result.columns.items()}


def test_every_type_takes_effect(fmu):
    row = first_row(
        fmu, x0="2 m", u="50 cm", count=4, flag=True, mode="high", label="näme", vector=[1, 0, 2]
    )
    assert (row["y"], row["direct"]) == (200, 0.5)
    assert (row["nextCount"], row["notFlag"], row["sameMode"]) == (5, 0, 2)
    assert row["labelLength"] == len("näme".encode())
    assert (row["product[1]"], row["product[2]"]) == (1 + 2 * 3, 4 + 2 * 6)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"doubled": 1}, '"doubled" is a calculated parameter'),
        ({"y": 1}, '"y" is calculated by the model'),
        ({"tao": 1}, 'no parameter "tao". Did you mean "tau"'),
        ({"x0": "1 kg"}, 'x0: cannot convert "kg" to "cm"'),
        ({"x0": float("nan")}, "NaN"),
        ({"count": 1.5}, "expected a whole number"),
        ({"flag": "yes"}, "expected true or false"),
        ({"mode": "hihg"}, 'Did you mean "high"'),
        ({"vector": [1, 2]}, "Give them all"),
        ({"tau": [1, 2]}, "takes one value"),
    ],
)
def test_a_bad_parameter_is_explained(fmu, parameters, cause):
    with pytest.raises(cosim.InputError, match=cause):
        first_row(fmu, **parameters)


def test_an_input_cannot_be_both_held_and_connected(fmu):
    system = system_of({"a": {"fmu": fmu, "parameters": {"u": 1}}}, {"a.u": "a.y"})
    with pytest.raises(cosim.InputError, match='"u" is connected too'):
        system.run()
