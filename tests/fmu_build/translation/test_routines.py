"""Modelica functions that stay functions: loops, recursion, functions as arguments, annotations."""

import math
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from modelica_runs import built, last, messages_of_failed_run, run, translated
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from sorted_models import Driver

from fmu_build.backend import sources
from fmu_build.sorted_model import AlgebraicLoop

FUNCTIONS = """
    partial function Scalar input Real u; output Real y; end Scalar;
    function cubic extends Scalar; input Real a; input Real b = 0;
      algorithm y := u^3 + a*u - b; end cubic;
    function bell extends Scalar; input Real width; algorithm y := exp(-(u/width)^2); end bell;
    function bisect input Scalar f; input Real low; input Real high; output Real root;
      protected Real a = low; Real b = high;
      algorithm
        while true loop
          root := (a + b)/2;
          if b - a < 1e-14 then return; end if;
          if f(root) > 0 then b := root; else a := root; end if;
        end while;
        root := -1;
    end bisect;
    function simpson input Scalar f; input Real a; input Real b; input Integer depth = 0;
      output Real area;
      protected Real m = (a + b)/2; Real coarse = (b - a)/6*(f(a) + 4*f(m) + f(b));
      algorithm
        area := (b - a)/12*(f(a) + 4*f((a + m)/2) + 2*f(m) + 4*f((m + b)/2) + f(b));
        if abs(area - coarse) > 1e-12 and depth < 30 then
          area := simpson(f, a, m, depth + 1) + simpson(f, m, b, depth + 1);
        end if;
    end simpson;
    function collatz input Integer first; output Integer steps = 0; protected Integer n = first;
      algorithm
        while n <> 1 loop
          n := if mod(n, 2) == 0 then div(n, 2) else 3*n + 1;
          steps := steps + 1;
        end while;
    end collatz;
    function triangle input Integer n; output Integer total = 0;
      algorithm for i in 1:n loop total := total + i; end for; end triangle;
    function series input Real x; output Real y = 0;
      algorithm
        assert(x < 10, "the series is not valid at " + String(x) + ", 100%s sure");
        for k in 1:100 loop y := y + sin(k*x)/k^3; end for;
    end series;
"""


def series(x):
    return sum(np.sin(k * x) / k**3 for k in range(1, 101))


@pytest.fixture(scope="module")
def loops(tmp_path_factory):
    body = """
        parameter Integer seed = 6;
        parameter Real speed = 1;
        Real root = bisect(function cubic(a = 1, b = 1 + time), 0, 4);
        Real rate = der(root);
        Real area = simpson(function bell(width = 0.5), 0, time);
        Integer steps = collatz(seed);
        Real sized[collatz(4)] = {1, 2};
        Integer total = triangle(integer(10*time + 0.5));
        Real x(start = 1, fixed = true);
        Real inner_value(start = 0.3);
        Real unreached = if time > 5 then series(20 + time) else 0;
        Real checked = series(speed*time);
      equation
        der(x) = -1000*series(x) + 500;
        series(inner_value) = 0.2 + 0.5*time;
    """
    return built(tmp_path_factory.mktemp("loops"), FUNCTIONS + body)


def test_loops_and_recursions_run_as_long_as_they_need(loops):
    result = run(loops, values={"seed": 27})
    root = brentq(lambda u: u**3 + u - 2, 0, 4, xtol=1e-14)
    area, _ = quad(lambda u: math.exp(-4 * u * u), 0, 1)
    assert last(result, "root", "area") == pytest.approx([root, area], rel=1e-10)
    assert last(result, "steps", "total") == [111, 55]


def test_the_rate_of_a_bisection_is_that_of_its_root(loops):
    result = run(loops)
    assert result["rate"] == pytest.approx(1 / (3 * result["root"] ** 2 + 1), rel=1e-7)


def test_a_large_function_serves_the_stiff_solver_and_newton(loops):
    result = run(loops)
    stiff = solve_ivp(lambda t, x: 500 - 1000 * series(x), (0, 1), [1], "Radau", rtol=1e-10)
    inner = brentq(lambda x: series(x) - 0.7, 0, 1, xtol=1e-14)
    assert last(result, "x", "inner_value") == pytest.approx([stiff.y[0, -1], inner], rel=1e-7)


def test_an_assertion_in_a_called_function_gives_its_message(loops):
    said = messages_of_failed_run(loops, stop=1.5, values={"speed": 8})
    assert "the series is not valid at 10" in said
    assert "100%s sure" in said


def test_a_loop_that_does_not_end_stops_the_run(loops):
    assert "does not end" in messages_of_failed_run(loops, values={"seed": 0})


def test_a_recursion_that_does_not_end_stops_the_run(tmp_path):
    body = """
        function f input Real x; output Real y;
          algorithm y := if x > 0.5 then f(x) + f(2*x) else x; end f;
        output Real y = f(time);
    """
    assert "calls itself too many times" in messages_of_failed_run(built(tmp_path, body))


def test_a_derivative_annotation_is_used_with_its_conditions(tmp_path):
    """``held`` is a staircase by itself, so only its annotation can give it a slope."""
    body = """
        function held input Real x; input Real gain; input Real square; output Real y;
          algorithm y := gain*floor(1e6*square)/1e6;
          annotation(derivative(zeroDerivative = gain, noDerivative = square) = held_der);
        end held;
        function held_der input Real x; input Real gain; input Real square; input Real dx;
          output Real dy; algorithm dy := 2*gain*x*dx; end held_der;
        function given input Real x; input Real value; output Real y = value;
          annotation(derivative(noDerivative(value = x^2)) = given_der); end given;
        function given_der input Real x; input Real value; input Real dx; output Real dy = 2*x*dx;
        end given_der;
        Real passed = der(given(time, noEvent(floor(1e6*time^2))/1e6));
        Real steady = der(held(time, 3, time^2));
        Real moving = der(held(time, 1 + time, time^2));
    """
    result = run(built(tmp_path, body), stop=2.0)
    assert last(result, "passed", "steady", "moving") == pytest.approx([4, 12, 2 * 3 * 2 + 4])


def test_an_inverse_annotation_replaces_newton(tmp_path):
    body = """
        function flow_of input Real head; input Real k; output Real q;
          algorithm q := k*head^2; annotation(inverse(head = head_of(q, k))); end flow_of;
        function head_of input Real q; input Real k; output Real head;
          algorithm head := -sqrt(q/k); annotation(inverse(q = flow_of(head, k))); end head_of;
        Real head;
      equation
        1 + 17*time = flow_of(head, 2);
    """
    assert not [x for x in translated(tmp_path, body).blocks if isinstance(x, AlgebraicLoop)]
    assert last(run(built(tmp_path, body)), "head") == [-3]


def test_a_loop_is_solved_as_written_though_an_inverse_is_rough(tmp_path):
    body = """
        function flow_of input Real dp; output Real q;
          algorithm q := dp + dp^3; annotation(inverse(dp = drop_of(q))); end flow_of;
        function drop_of input Real q; output Real dp; algorithm dp := q; end drop_of;
        Real q(start = 1), first, second;
      equation
        q = flow_of(first); q = flow_of(second); first + second = 4*time;
    """
    assert last(run(built(tmp_path, body)), "q") == pytest.approx([2 + 2**3])


def test_a_whole_number_from_a_function_changes_at_an_event(tmp_path):
    body = """
        function zone input Real x; output Integer n;
          algorithm n := if x < 0.3 then 1 else 2; end zone;
        Integer n = zone(time^2);
        Real entered(start = 0, fixed = true);
      equation
        when n == 2 then entered = time; end when;
    """
    assert last(run(built(tmp_path, body)), "entered") == pytest.approx([math.sqrt(0.3)])


def test_a_record_in_a_function_takes_its_sizes_from_its_modifiers(tmp_path):
    body = """
        record Poles Real gain; Real poles[:]; Real zeros[:]; end Poles;
        record Filter Poles part; end Filter;
        function design input Integer n; output Filter f(part(gain = 2, redeclare Real poles[n]));
          algorithm
            for i in 1:size(f.part.poles, 1) loop f.part.poles[i] := f.part.gain*i; end for;
            f.part.zeros := {5, 6};
        end design;
        parameter Filter f = design(3);
        Real total = sum(f.part.poles) + sum(f.part.zeros);
    """
    assert last(run(built(tmp_path, body)), "total") == [2 + 4 + 6 + 5 + 6]


def test_a_valve_may_hold_its_position_by_pre_with_no_when(tmp_path):
    body = """
        Real valve(start = 0), level(start = 0, fixed = true), sampled(start = 0);
      equation
        valve = if level >= 1 then 1.0 elseif level < 0.5 then 0.0 else pre(valve);
        der(level) = 1 - 2*valve;
      algorithm
        when level > 0.75 then sampled := level; end when;
    """
    result = run(built(tmp_path, body), stop=1.75)
    assert last(result, "level", "valve", "sampled") == pytest.approx([0.75, 0, 0.75])


def test_directional_derivatives_pass_through_functions_in_several_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_LINES_WORTH_A_FILE", 0)
    monkeypatch.setattr(sources, "_BYTES_OF_ROUTINES_IN_A_FILE", 600)
    series = """
        function series{0} input Real a; input Real b; input Real x; output Real y = 0;
        algorithm for k in 1:60 loop y := y + a*sin(b*x/(k + {0}))/(k + {0}); end for;
        end series{0};
    """
    body = f"""
        {"".join(map(series.format, range(2)))}
        function power input Real a; input Real b; input Integer n; output Real y;
        algorithm y := if n == 0 then b else a*power(a, b, n - 1); end power;
        parameter Real a = 2, b = 0.7; parameter Integer n = 3; input Real x(start = 1.5);
        output Real y = {" + ".join(f"series{i}(a, b, x)" for i in range(2))} + power(a, b, n);
    """
    fmu = built(tmp_path, body)
    assert sum("sources/routines" in name for name in zipfile.ZipFile(fmu).namelist()) > 1
    driver = Driver(Path(shutil.copy(fmu, tmp_path))).enter()
    k = np.add.outer(range(2), range(1, 61))
    sines, slopes = np.sum(np.sin(1.05 / k) / k), 2 * np.sum(np.cos(1.05 / k) / k**2)
    found = [driver.derivative("y", name) for name in "abx"]
    assert found == pytest.approx([sines + 3 * 4 * 0.7, 1.5 * slopes + 8, 0.7 * slopes], rel=1e-12)


def test_a_loop_does_not_repeat_the_loops_before_it(tmp_path):
    """If it did, these twenty would take 8^20 passes."""
    body = """
        function climb input Real x; output Real y = x; protected Real goal;
        algorithm
          for i in 1:20 loop
            goal := y + 7.5;
            while y < goal loop y := y + 1; end while;
          end for;
        end climb;
        Real y = climb(time);
    """
    assert last(run(built(tmp_path, body)), "y") == [161]


def test_second_derivatives_of_a_function_of_many_inputs(tmp_path):
    body = """
        function product input Real a; input Real b; input Real c; input Real d; output Real y = 0;
        algorithm for k in 1:60 loop y := y + a*b*sin(c*d/k); end for;
        end product;
        Real y = product(time, 2*time, time, 3), rate = der(y), bend = der(rate);
    """
    w = 3 / np.arange(1, 61)
    exact = 2 * np.sum((2 - w**2) * np.sin(w) + 4 * w * np.cos(w))
    assert last(run(built(tmp_path, body)), "bend") == pytest.approx([exact], rel=1e-12)


def test_a_derivative_annotation_that_forgets_a_value_is_left_unused(tmp_path):
    body = """
        function cube input Real x; output Real y = x^3; annotation(derivative = slope); end cube;
        function slope input Real x, dx; output Real dy; protected Real three;
        algorithm dy := if x > 0 then three*x^2*dx else 0; end slope;
        Real rate = der(cube(2*time));
    """
    assert last(run(built(tmp_path, body)), "rate") == [24]


@pytest.mark.parametrize("inline", ["", ", InlineAfterIndexReduction = true"])
def test_a_derivative_that_reads_a_rate_from_an_argument_is_not_taken_for_a_slope(tmp_path, inline):
    """As for a vector in a turning frame, which moves although its own elements stand still."""
    body = f"""
        function scaled input Real size[2] "and its rate"; input Real a, b; output Real y;
          algorithm y := size[1]*(a + b);
          annotation(derivative(noDerivative = size) = scaled_der{inline});
        end scaled;
        function scaled_der input Real size[2]; input Real a, b, da, db; output Real dy;
          algorithm dy := scaled(size, da + a*size[2]/size[1], db + b*size[2]/size[1]);
        end scaled_der;
        Real size[2] = {{1 + time^2, 2*time}};
        Real standing = der(scaled(size, 1, 2)), moving = der(scaled(size, time, 2*time));
    """
    result = run(built(tmp_path, body), stop=2.0)
    assert last(result, "standing", "moving") == pytest.approx([3 * 4, 3 + 9 * 4])
