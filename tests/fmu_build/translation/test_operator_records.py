"""Operator records, against Python's complex numbers."""

import numpy as np
import pytest
from modelica_runs import built, run, translated
from pytest import approx  # noqa: PT013

from fmu_build import ModelError

PHASOR = """
    operator record Z
      Real re, im;
      operator 'constructor'
        function real input Real re; input Real im = 0; output Z z(re = re, im = im); end real;
        function pair input Real x[2]; output Z z = Z(x[1], x[2]); end pair;
      end 'constructor';
      operator function '+' input Z a, b; output Z c = Z(a.re + b.re, a.im + b.im); end '+';
      operator '-'
        function negate input Z a; output Z c = Z(-a.re, -a.im); end negate;
        function subtract input Z a, b; output Z c = a + (-b); end subtract;
      end '-';
      operator function '*'
        input Z a, b; output Z c;
      algorithm
        c.re := a.re*b.re - a.im*b.im; c.im := a.re*b.im + a.im*b.re;
      end '*';
      operator function '<' input Z a, b; output Boolean y = a.re < b.re; end '<';
      operator function 'String' input Z a; output String s = String(a.re) + "j"; end 'String';
    end Z;
    operator record Head = Z;
    connector Signal = output Z;
"""


def phasor(result, name):
    return result[f"{name}.re"] + 1j * result[f"{name}.im"]


def test_operators_convert_numbers_and_work_through_arrays_functions_and_branches(tmp_path):
    body = """
        function power
          input Z z; input Integer n; output Z y = Z(1);
        algorithm
          for i in 1:n loop y := y*z; end for;
        end power;
        parameter Z k = Z({2, -1});
        Head s = Z(im = time, re = 1);
        Signal mixed = 3*s - k*s + 0.5;
        Z cubed = -power(s, 3) + k, chosen = (if time > 0.6 then s else k)*k;
        Z v[2] = {s, k}, scaled[2] = -(k*v) + v .* v, turned[2] = [s, k; k, s]*v;
        Z total = sum(v) + sum(x*x for x in v);
        Boolean less = s < k;
    """
    result = run(built(tmp_path, PHASOR + body))
    s, k = 1 + 1j * result["time"], 2 - 1j
    expected = {
        "mixed": 3 * s - k * s + 0.5,
        "cubed": k - s**3,
        "chosen": np.where(result["time"] > 0.6, s, k) * k,
        "scaled[1]": s * s - k * s,
        "turned[2]": 2 * k * s,
        "total": s + k + s * s + k * k,
    }
    for name, value in expected.items():
        assert phasor(result, name) == approx(value), name
    assert result["less"].all()


def test_an_equation_between_records_is_solved_for_an_operand(tmp_path):
    body = "parameter Z k = Z(2, -1); Z x; equation k*x + x = Z(1, time);"
    result = run(built(tmp_path, PHASOR + body), values={"k.im": 4})
    assert phasor(result, "x") == approx((1 + 1j * result["time"]) / (3 + 4j))


def test_an_integer_goes_to_the_function_for_integers(tmp_path):
    body = """
        operator record Dose
          Real amount;
          operator '*'
            function scale input Dose a; input Real n; output Real y = a.amount*n; end scale;
            function count input Dose a; input Integer n; output Real y = -n; end count;
          end '*';
        end Dose;
        Real scaled = Dose(5)*2.0, counted = Dose(5)*2;
    """
    end = run(built(tmp_path, body))[-1]
    assert (end["scaled"], end["counted"]) == (10, -2)


TWICE = """
    operator record T
      Real x;
      operator '+'
        function one input T a, b; output T c = a; end one;
        function two input T a, b; input Real k = 1; output T c = b; end two;
      end '+';
    end T;
"""


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("Z z = Z(1)/2;", '"/" is not defined for M.Z and Integer'),
        ("Z z = Z(1) + true;", '"+" is not defined for M.Z and Boolean'),
        (TWICE + "Z z = Z(1)*T(1);", '"*" is not defined for M.Z and M.T'),
        (TWICE + "T t = T(1) + T(2);", "more than one function fits this operation: M.T.'+'.one"),
        ("record R Real x; end R; R r = R(1) + R(2);", "expected a number, but found record"),
        ("equation assert(false, String(Z(2.5)));", "an assertion fails: 2.5j"),
    ],
)
def test_an_operation_with_no_function_or_with_two_is_refused(tmp_path, body, message):
    with pytest.raises(ModelError) as raised:
        translated(tmp_path, PHASOR + body)
    assert message in str(raised.value)
