"""A wrong model gets its place and its cause, and a construct that is left out gets its name."""

import pytest
from modelica_runs import translated

from fmu_build import ModelError, UnsupportedError, build_model

PORT = "connector P Real h; flow Real q; end P; "
PART = "model T parameter Real area = 1; final parameter Real k = 1; end T; "

MISTAKES = {
    "Real x;\nReal y = 1 +;": ["M.mo:3", "syntax error", "Real y = 1 +;"],
    "Real x\nReal y;": ["M.mo:2", 'Is a ";" missing'],
    "Real x;\nTankLoop.Vessels.Cylindr c;": ["M.mo:3", 'Did you mean "TankLoop.Vessels.Cylinder"'],
    "NoSuchLibrary.Display d;": ["M.mo:2", 'library "NoSuchLibrary"', "--library"],
    "ExternalMedia.Water w;": ['no class "ExternalMedia.Water". The library "ExternalMedia"'],
    "TankLop.Flows.Drain d;": ['Did you mean "TankLoop.Flows.Drain"'],
    "Real level = 1;\nReal y = levl;": ["M.mo:3", '"levl" is not declared', '"level"'],
    PART + "\nT t(aera = 2);": ["M.mo:3", 'no element "aera"', 'Did you mean "area"'],
    PART + "\nT t(k = 2);": ["M.mo:3", '"k" is final'],
    PART + "T t;\nReal y = t.aera;": ["M.mo:3", '"t.area"'],
    PART + "\nT t[2](area = {1, 2, 3});": ["M.mo:3", "size [3]", "size [2]"],
    "model T Real x = 1; end T;\nT t(x.start = 1, x(start = 2));": ["M.mo:3", "two values"],
    "parameter Integer n = 3000000000;": ["M.mo:2", "too large for an Integer"],
    "model A A a; end A; A a;": ["M.mo:2: M.A contains itself"],
    "Real x;\noutput parameter Real p = 3;": ["M.mo:3", "syntax error"],
    "parameter Real k;": ["M.mo:2", '"k" has no value'],
    "Real x(strat = 1) = 1;": ["M.mo:2", "strat"],
    "Real x, forgotten; equation x = 1;": ["unbalanced", "1 equation for 2 unknowns", "forgotten"],
    "Real x; equation\nx = 1;\nx = time;": ["unbalanced", "too many for x", "M.mo:3", "M.mo:4"],
    "Real x, y, z; equation\nx = 1;\n2*x = time;\ny + z = 1;": [
        "structurally singular", "too many for x", "M.mo:4", "determine z, y",
    ],
    "TankLoop.Signals.Lag lag;": ["unbalanced", "Is the input lag.u connected?"],
    "Real x(start = 1, fixed = true); initial equation\nx = 2; equation der(x) = 1;": [
        "too many initial conditions for x", "M.mo:3", "the start of x",
    ],
    "parameter Real k(fixed = false); Real x = k;": ["too few initial equations", "k"],
    "parameter Real a = b;\nparameter Real b = 2*a;": ["M.mo:2", "a, b depend on each other"],
    "Real x = time;\nparameter Real p = x;": ["M.mo:3", "parameter"],
    "parameter Real p(min = 0) = -1;": ["M.mo:2", "p is -1, but must be at least 0"],
    "Real x[2]; equation\nx = {1, 2, 3};": ["M.mo:3", "size [2]", "size [3]"],
    "Real x[2] = {1, 2};\nReal y = x[3];": ["M.mo:3", "subscript 3"],
    "Real x[2] = {1, 2} + 1;": ["M.mo:2", '".+"'],
    "Integer n = 1.5;": ["M.mo:2", "Integer"],
    "Real x = sqrt(-1);": ["M.mo:2", "sqrt is not defined"],
    "Real x = time;\nReal y = pre(x);": ["M.mo:3", "pre needs a when"],
    "Real x = time; equation\nwhen x > 1 then reinit(x, 0); end when;": ["M.mo:3", "needs a state"],
    "Real x, y; equation\nif time > 1 then x = 1; y = 1; else x = 2; end if;": [
        "M.mo:3", "same number",
    ],
    PORT + "connector S = input Real; P p; S s; equation\nconnect(p, s);": ["M.mo:3", "connect"],
    "Real a = 1 if false;\nReal b = a;": ["M.mo:3", "condition is false"],
    "function f input Real x; output Real y; algorithm y := x; end f;\nReal z = f(1, 2);": [
        "M.mo:3", "takes 1 argument",
    ],
    "function f input Real x; output Real y; end f;\nReal z = f(1);": ['output "y"'],
}  # fmt: skip

LEFT_OUT = {
    "input Real u; Real y = der(u);": "derivative of an input",
    "Real x = sample(time, Clock(time > 1));": "clock that ticks on an event",
    'String s = if time > 1 then "a" else "b";': "String that changes",
    "Integer a, b; equation a = b + 1; b = 2*a;": "algebraic loop through a discrete variable",
    "Integer a; equation a + 1 = 3;": "rearranged for a discrete variable",
    "discrete Real x = time;": "changes without an event",
    "Real x = sum(i for i in 1:integer(time));": "range that is known only during the run",
    "Real x[2000, 2000];": "more than 1,000,000 elements",
    "function f input Real x; output Real y[:] = {x}; algorithm while y[end] > 1 loop "
    "y := cat(1, y, {y[end]/2}); end while; end f; Real y = sum(f(time));": "while-loop",
}  # fmt: skip


@pytest.mark.parametrize("body", MISTAKES, ids=lambda body: MISTAKES[body][-1])
def test_a_mistake_is_named_with_its_place(tmp_path, body):
    with pytest.raises(ModelError) as caught:
        translated(tmp_path, body)
    assert [part for part in MISTAKES[body] if part not in str(caught.value)] == [], caught.value


@pytest.mark.parametrize("body", LEFT_OUT, ids=LEFT_OUT.get)
def test_a_construct_outside_the_subset_is_refused_by_name(tmp_path, body):
    with pytest.raises(UnsupportedError, match=rf"M\.mo:2: .*{LEFT_OUT[body]}"):
        translated(tmp_path, body)


def test_what_is_left_out_does_no_harm_where_it_is_not_used(tmp_path):
    model = translated(
        tmp_path,
        """
        parameter Boolean summed = false;
        Real x = if summed then sum(i for i in 1:integer(time)) else time;
        """,
    )
    assert [(v.name, v.variability) for v in model.variables] == [
        ("summed", "constant"),
        ("x", "continuous"),
    ]


@pytest.mark.parametrize("arguments", ["", "1, 2"])
def test_an_enumeration_is_made_from_exactly_one_number(tmp_path, arguments):
    file = tmp_path / "M.mo"
    file.write_text(f"model M type E = enumeration(a, b); output E e = E({arguments}); end M;")
    with pytest.raises(ModelError, match="E takes one argument"):
        build_model("M", file=file, toolchain="builtin")
