"""Functions and algorithm sections, against the same steps in Python."""

import math
import zipfile

import numpy as np
import pytest
from modelica_runs import built, last, messages_of_failed_run, run
from pytest import approx  # noqa: PT013

from fmu_build import build_model

FUNCTIONS = """
    record Pair Real low, high; end Pair;
    function scaled
      input Real x; input Real k = 2; input Real offset = 10*k; output Real y = k*x + offset;
    end scaled;
    function split
      input Real x; output Real whole; output Real rest; output Boolean odd;
    algorithm
      whole := floor(x); rest := x - whole; odd := mod(whole, 2) > 0.5;
    end split;
    function horner
      input Real x; input Real c[:]; output Real y = 0;
    algorithm
      for i in 1:size(c, 1) loop y := y*x + c[i]; end for;
    end horner;
    function interpolate
      input Real x; input Real table[:, 2]; output Real y;
    protected
      Integer i = 1;
    algorithm
      if x <= table[1, 1] then y := table[1, 2]; return; end if;
      while i < size(table, 1) - 1 and x > table[i + 1, 1] loop i := i + 1; end while;
      y := min(table[i, 2] + (x - table[i, 1])*(table[i + 1, 2] - table[i, 2])
        /(table[i + 1, 1] - table[i, 1]), table[end, 2]);
    end interpolate;
    function squaresBelow
      input Real x; output Real total = 0;
    algorithm
      for i in 1:4 loop
        for j in 1:9 loop
          if j > x then break; end if;
          total := total + j^2;
          if total > 40 then total := -total; return; end if;
        end for;
        assert(total <= 40, "unreachable");
      end for;
    end squaresBelow;
    function root
      input Real x; output Real y = x;
    protected
      Integer passes = 0;
    algorithm
      while abs(y*y - x) > 1e-12 and passes < 30 loop
        y := (y + x/y)/2; passes := passes + 1;
      end while;
    end root;
    function factorial
      input Integer n; output Real y;
    algorithm
      y := if n <= 1 then 1 else n*factorial(n - 1);
    end factorial;
    function ordered
      input Real a, b; output Pair pair;
    algorithm
      pair.low := a; pair.high := b;
      if a > b then pair := Pair(b, a); end if;
    end ordered;
    function marked
      input Integer k; output Real y[3] = zeros(3);
    algorithm
      y[k] := 1; y[{1, 3}] := y[{3, 1}];
    end marked;
    function safeLog
      input Real x; output Real y;
    algorithm
      assert(x > 0, "log of " + String(x)); y := log(x);
    end safeLog;

    parameter Integer n = 5;
    parameter Real limit = 10;
    Real x = time, rest, clipped, levels[3], mark[3] = marked(1 + integer(min(x, 2)));
    Real byName = scaled(k = 3, x = x), byDefault = scaled(x), spread[2] = scaled({x, 1}, 1);
    Real polynomial = horner(x, {2, -3, 1}), looked = interpolate(x, [1, 1; 2, 5; 4, 6]);
    Real squares = squaresBelow(x), rooted = root(1 + x), product = factorial(n);
    Real guarded = if x > 1 then safeLog(x - 0.5) else 0, checked = safeLog(limit - x);
    Pair pair = ordered(x, 2);
    equation
    (, rest) = split(x);
    algorithm
    clipped := 2*x;
    if clipped > 3 then clipped := 3; elseif clipped < 1 then clipped := 1; end if;
    for i in 1:3 loop levels[i] := if i == 1 then clipped else 2*levels[i - 1]; end for;
"""


def squares_below(x):
    total = 0
    for _ in range(4):
        for j in range(1, int(x) + 1):
            total += j**2
            if total > 40:
                return -total
    return total


EXPECTED = {
    "byName": lambda x: 3 * x + 30,
    "byDefault": lambda x: 2 * x + 20,
    "spread[1]": lambda x: x + 10,
    "rest": lambda x: x % 1,
    "polynomial": lambda x: np.polyval([2, -3, 1], x),
    "looked": lambda x: np.interp(x, [1, 2, 4], [1, 5, 6]),
    "squares": squares_below,
    "rooted": lambda x: math.sqrt(1 + x),
    "product": lambda x: math.factorial(5),
    "pair.low": lambda x: min(x, 2),
    "pair.high": lambda x: max(x, 2),
    "mark[3]": lambda x: x < 1,
    "guarded": lambda x: math.log(x - 0.5) if x > 1 else 0,
    "levels[3]": lambda x: 4 * np.clip(2 * x, 1, 3),
}


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    return built(tmp_path_factory.mktemp("functions"), FUNCTIONS)


@pytest.fixture(scope="module")
def result(fmu):
    return run(fmu, stop=5.6, step=0.35)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_function_gives_what_python_gives(result, name):
    assert result[name] == approx([float(EXPECTED[name](x)) for x in result["time"]])


def test_the_depth_of_a_recursion_can_be_set(fmu):
    assert last(run(fmu, values={"n": 7}), "product") == [5040]


def test_an_assertion_in_a_function_prints_its_value(fmu):
    assert "log of -1" in messages_of_failed_run(fmu, values={"limit": -1})


def test_an_algorithm_remembers_its_discrete_variables(tmp_path):
    fmu = built(
        tmp_path,
        """
        Integer count(start = 10, fixed = true), twice;
        Boolean seen(start = false, fixed = true);
        Real held(start = -1, fixed = true);
        algorithm
        when sample(0.1, 0.2) then
          count := count + 1; held := time;
        elsewhen time > 0.6 then
          count := 0;
        end when;
        twice := 2*count;
        if time > 0.3 and time < 0.4 then seen := true; end if;
        """,
    )
    result = run(fmu)
    assert list(result["twice"]) == [20, 22, 26, 2, 4]
    assert list(result["seen"]) == [False, False, True, True, True]
    assert last(result, "held") == approx([0.9])


def test_a_ring_buffer_is_filled_at_a_place_that_only_the_run_knows(tmp_path):
    body = """
        discrete Real kept[3](each start = 0, each fixed = true);
        Integer next(start = 1, fixed = true);
      algorithm
        when sample(0, 0.25) then kept[next] := time; next := mod(next, 3) + 1; end when;
    """
    result = run(built(tmp_path, body), stop=1.0)
    assert last(result, "kept[1]", "kept[2]", "kept[3]") == [0.75, 1.0, 0.5]


def test_an_instance_is_named_from_its_model_without_the_packages(tmp_path):
    file = tmp_path / "P.mo"
    file.write_text(
        """package P
          model Part Boolean is_right = getInstanceName() == "Whole.part"; end Part;
          model Whole Part part; end Whole;
        end P;""",
        encoding="utf-8",
    )
    assert last(run(build_model("P.Whole", file=file)), "part.is_right") == [True]


def test_a_variable_that_the_path_taken_has_not_assigned_is_zero_with_a_warning(tmp_path, capsys):
    body = """
        function spill input Real level; output Real flow_;
        algorithm if level > 0.6 then flow_ := 5; end if; end spill;
        function firstBelow input Real x; output Real y; protected Integer found;
        algorithm
          for i in 1:3 loop if 4*x > i then found := i; break; end if; end for;
          y := 10 + found;
        end firstBelow;
        function density input Real x; output Real y; protected Real forgotten;
        algorithm y := if x > 0.9 then 2 + forgotten else 1; end density;
        function sound input Real x; output Real y; protected Real late;
        algorithm
          if x > 0.4 then late := 3; end if;
          y := if x > 0.6 then late else 1;
        end sound;
        Real a = spill(time), b = firstBelow(time), c = density(time), d = sound(time);
    """
    result = run(built(tmp_path, body))
    assert [list(result[name]) for name in "abcd"] == [
        [0, 0, 0, 5, 5],
        [10, 10, 11, 11, 11],
        [1, 1, 1, 1, 2],
        [1, 1, 1, 3, 3],
    ]
    said = capsys.readouterr().out
    assert 'at 0 s: M.mo:2: "flow_" has been given no value' in said
    assert 'at 0 s: M.mo:7: "found"' in said
    assert 'at 1 s: M.mo:10: "forgotten"' in said
    assert '"late"' not in said


def test_a_loop_inside_an_unrolled_one_is_compiled_once(tmp_path):
    body = """
        function halvings input Real x; output Real total = 0; protected Real rest;
        algorithm
          for i in 1:20 loop
            rest := i*x;
            while rest > 1 loop rest := rest/2; total := total + 1; end while;
          end for;
        end halvings;
        Real y = halvings(10*time);
    """
    fmu = built(tmp_path, body)
    assert last(run(fmu), "y") == [sum(math.ceil(math.log2(10 * i)) for i in range(1, 21))]
    with zipfile.ZipFile(fmu) as archive:
        assert archive.read("sources/routines.c").count(b"/* a pass */") == 1


def test_the_right_side_of_and_and_or_may_fail_where_it_does_not_matter(tmp_path):
    body = """
        function passed input Real t; input Real marks[:]; output Integer i = 1;
        algorithm while i <= size(marks, 1) and t > marks[i] loop i := i + 1; end while; end passed;
        parameter Real limits[2] = {0.1, 0.7};
        Integer n = passed(time, {0.3, 0.6});
        Boolean late = n > 2 or time > limits[n];
    """
    result = run(built(tmp_path, body))
    assert list(result["n"]) == [1, 1, 2, 3, 3]
    assert list(result["late"]) == [False, True, False, True, True]


def test_an_algorithm_may_assign_a_derivative(tmp_path):
    body = """
        Real h[2](each start = 1, each fixed = true), drop;
    algorithm
        for i in 1:2 loop der(h[i]) := -i*h[i]; end for;
        drop := -der(h[1]);
        if time > 0.5 then der(h[1]) := 0; end if;
    """
    found = last(run(built(tmp_path, body)), "h[1]", "h[2]", "drop")
    assert found == approx(np.exp([-0.5, -2, -0.5]))


def test_a_field_that_a_function_never_sets_is_zero_with_a_warning(tmp_path, capsys):
    body = """
        record Water Real rho, cv; end Water;
        function water input Real T; output Water found; algorithm found.rho := 1 - T; end water;
        Water bound = water(time), equated;
        equation equated = water(2*time);
    """
    assert last(run(built(tmp_path, body)), "bound.cv", "equated.cv", "equated.rho") == [0, 0, -1]
    assert 'M.water gives no value to cv of "found"' in capsys.readouterr().out
