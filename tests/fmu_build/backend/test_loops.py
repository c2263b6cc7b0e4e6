"""Algebraic loops, and derivatives through them."""

import math

import casadi
import numpy as np
import pytest
from modelica_runs import built, messages_of_failed_run, run, translated
from scipy.integrate import quad, solve_ivp
from scipy.special import lambertw
from sorted_models import Driver, Sketch

from fmu_build.sorted_model import Assignment


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("loops")


@pytest.fixture(scope="module")
def scalar(folder):
    sketch = Sketch()
    kind, u = sketch.parameter("kind", 0), sketch.input("u")
    z = sketch.variable("z", causality="output")
    sketch.model.guesses.append(Assignment(sketch[z], sketch.parameter("guess", 0)))
    sides = [z * casadi.fabs(z), casadi.atan(z), casadi.sqrt(z), casadi.exp(z), z * z]
    sketch.solve([z], [sum(casadi.if_else(kind == k, s, 0) for k, s in enumerate(sides)) - u])
    return sketch.build(folder)


QUADRATIC, ARCTANGENT, ROOT, EXPONENTIAL, SQUARE = range(5)


@pytest.mark.parametrize(
    ("kind", "guess", "u", "solution"),
    [
        (QUADRATIC, 0, -9, -3),  # singular at the guess
        (QUADRATIC, 1, 0, 0),  # singular at the solution
        (QUADRATIC, 1e-14, 1e6, 1e3),
        (ARCTANGENT, 50, 0.5, math.tan(0.5)),  # undamped, Newton's method diverges
        (ROOT, 1e-60, 2, 4),  # the first correction is tiny, yet the solution far
        (ROOT, 100, 0.1, 0.01),  # the first correction leads to NaN
        (EXPONENTIAL, -20, 1e5, math.log(1e5)),  # the first correction overflows
        (SQUARE, -1, 4, -2),  # the guess chooses the solution
    ],
)
def test_newtons_method_copes_with_a_poor_guess(scalar, kind, guess, u, solution):
    driver = Driver(scalar).start({"kind": kind, "guess": guess, "u": u})
    assert driver["z"] == pytest.approx(solution, rel=1e-12, abs=1e-12)


def test_a_flow_reverses_through_its_singular_point(scalar):
    driver = Driver(scalar).start({"u": 4})
    for u in (1, 0, 0, -1e-10, -4, 0, 9):
        driver["u"] = u
        driver.step(1)
        assert driver["z"] == pytest.approx(math.copysign(math.sqrt(abs(u)), u), abs=1e-12)


def test_a_loop_without_a_solution_is_named(scalar):
    driver = Driver(scalar).start({"kind": SQUARE, "guess": 1, "u": 1})
    driver["u"] = -1
    with driver.refusal("the equations for z have no solution"):
        driver.step(1)


def test_a_homotopy_leads_to_a_start_that_newtons_method_cannot_find(folder):
    """tanh(z - 40) is flat to the last digit around the guess, and never reaches 2."""
    sketch = Sketch()
    u, z = sketch.parameter("u", 0.5), sketch.variable("z", causality="output")
    share = sketch.variable("homotopy", start=1, hidden=True)
    sketch.model.homotopy = sketch[share]
    sketch.solve([z], [share * casadi.tanh(z - 40) + (1 - share) * (z - 40) - u])
    fmu = sketch.build(folder)
    driver = Driver(fmu, logging=True).start()
    assert "solved by homotopy" in driver.messages[-1]
    driver.step(1)
    assert driver["z"] == pytest.approx(40 + math.atanh(0.5), rel=1e-12)
    driver = Driver(fmu)
    with driver.refusal("the equations for z have no solution"):
        driver.start({"u": 2})
    assert "homotopy() came only" in driver.messages[0]


def test_the_pressure_between_two_shut_valves_keeps_its_value(folder):
    sketch = Sketch()
    opening, leak = sketch.input("opening", 1e-8), sketch.input("leak")
    flow, pressure = sketch.variable("flow"), sketch.variable("pressure", start=1e5, nominal=1e5)
    drops = 3e5 - pressure, pressure - 1e5
    sides = [opening * casadi.sqrt(drops[0]) + leak, 2 * opening * casadi.sqrt(drops[1] + 1e4)]
    sketch.solve([flow, pressure], [flow - side for side in sides])
    sketch.rate(sketch.state("volume", 0.0), flow)
    driver = Driver(sketch.build(folder)).start()
    driver.step(1)
    driver["opening"] = 0
    driver.step(1)
    assert [driver["pressure"], driver["flow"]] == pytest.approx([1.32e5, 0])
    assert driver["volume"] == pytest.approx(1e-8 * math.sqrt(1.68e5))
    assert "flow, pressure have many solutions" in driver.messages[0]
    driver["leak"] = 1e-6
    with driver.refusal("have no solution"):
        driver.step(1)


def test_relations_start_from_the_guesses_and_a_mode_may_leave_a_linear_loop_open(folder):
    sketch = Sketch()
    z, load = sketch.variable("z", start=3), sketch.input("load", 6)
    is_open = sketch.positive("z > 0", z)
    sketch.solve([z], [casadi.if_else(is_open, z**3 - 8, z**3 + 8)])  # both modes are consistent
    first, second = sketch.variable("first"), sketch.variable("second")
    locked = sketch.positive("load > 10", load - 10)
    shares = [first + second - load, casadi.if_else(locked, 0, first - 2 * second)]
    sketch.solve([first, second], shares, linear=True)
    sketch.rate(sketch.state("work", 0.0), first + second)
    driver = Driver(sketch.build(folder)).start()
    assert [driver[name] for name in ("z", "first", "second")] == pytest.approx([2, 4, 2])
    driver["load"] = 12
    driver.step(1)
    assert driver["work"] == pytest.approx(12)
    assert "first, second have many solutions" in driver.messages[0]


def test_a_large_linear_loop_agrees_with_numpy_or_says_that_it_is_singular(folder):
    size, generator = 40, np.random.default_rng(2)
    matrix = sum(np.diag(generator.normal(size=size - abs(k)), k) for k in (-2, -1, 1))
    matrix = matrix[generator.permutation(size)][:, generator.permutation(size)]
    sketch = Sketch()
    gain = sketch.input("gain", 2)
    unknowns = [sketch.variable(f"z{i}", causality="output") for i in range(size)]
    sides = casadi.sparsify(casadi.DM(matrix)) @ casadi.vertcat(*unknowns)
    sketch.solve(unknowns, [gain * sides[i] - i for i in range(size)], linear=True)
    driver = Driver(sketch.build(folder)).start()
    expected = np.linalg.solve(2 * matrix, np.arange(size))
    assert [driver[f"z{i}"] for i in range(size)] == pytest.approx(expected, rel=1e-8)
    driver["gain"] = 0
    with driver.refusal("z0, z1, z2, z3, z4, z5 and 34 more are singular"):
        driver.step(1)


@pytest.fixture(scope="module", params=[2, 3])
def lambert(folder, request):
    """w = W(k x u) by a loop of two, with k = p^2, x(0) = 3 p and x' = -w + t."""
    sketch = Sketch()
    p, u = sketch.parameter("p", 0.5), sketch.input("u", 2)
    k = sketch.calculated("k", p * p)
    x = sketch.state("x", 3 * p)
    w, growth = sketch.variable("w", causality="output"), sketch.variable("growth", start=1)
    sketch.solve([w, growth], [growth - casadi.exp(w), w * growth - k * x * u])
    sketch.rate(x, sketch.time - w)
    sketch.output("dry", u + casadi.sqrt(casadi.fmax(-x, 0)))
    return sketch.build(folder, fmi=request.param)


def lambert_slope(argument):
    w = lambertw(argument).real
    return w / (argument * (1 + w))


def test_directional_derivatives_are_exact_through_a_loop(lambert):
    driver = Driver(lambert).start()
    driver.step(0.7)
    driver["u"] = 3
    x = driver["x"]
    slope = lambert_slope(0.25 * x * 3)
    assert driver.derivative("w", "u") == pytest.approx(slope * 0.25 * x, rel=1e-13)
    assert driver.derivative("der(x)", "x") == pytest.approx(-slope * 0.75, rel=1e-13)
    assert driver.derivative("w", "p") == pytest.approx(slope * x * 3, rel=1e-13)
    assert driver.version == 2 or driver.derivative("der(x)", "time") == 1
    assert driver.derivative("x", "x") == 1
    assert (driver.derivative("dry", "u"), driver.derivative("dry", "x")) == (1, 0)
    with driver.refusal("no derivative with respect to w"):
        driver.derivative("der(x)", "w")


def test_in_initialisation_a_derivative_passes_through_the_initial_state(lambert):
    driver = Driver(lambert).enter()
    assert driver.derivative("x", "p") == 3
    # The argument of W is 3 p^3 u.
    assert driver.derivative("w", "p") == pytest.approx(lambert_slope(0.75) * 4.5, rel=1e-13)


def test_a_flow_between_levels_that_meet_is_solved_as_finely_as_the_pressures_are_rounded(tmp_path):
    body = """
        Real a(start = 5, fixed = true), b(start = 4.9, fixed = true), q, left, right;
        equation
          left = 101325 + 9810*a - 1e-3*q*sqrt(q^2 + 1);
          right = 101325 + 9810*b + 1e-3*q*sqrt(q^2 + 1);
          q = 1e3*(left - right);
          1e7*der(a) = -q;
          1e7*der(b) = q;
    """
    end = run(built(tmp_path, body), stop=2000.0, step=10)[-1]
    assert [end["a"], end["b"], end["q"]] == pytest.approx([4.95, 4.95, 0], abs=1e-6)


def test_pressures_that_start_outside_the_domain_of_their_roots_are_found(tmp_path):
    body = """
        parameter Real n = 0.6;
        Real h(start = 1, fixed = true), q, first, second, supply;
        equation
          q = 3e-3*sqrt(101325 + 9810*h - first);
          q = 4e-3*sqrt(first - second);
          q = 12e-3*sqrt(second - 101325);
          2 = (supply - 101325)^n;
          der(h) = -q;
    """
    result = run(built(tmp_path, body), stop=4.0, step=1)
    together = math.sqrt(9810 / (3e-3**-2 + 4e-3**-2 + 12e-3**-2))
    assert result["h"] == pytest.approx((1 - together * result["time"] / 2) ** 2, rel=1e-5)
    assert result["supply"] - 101325 == pytest.approx(2 ** (1 / 0.6))


def test_a_root_that_is_zero_does_not_hold_at_every_negative_radicand(tmp_path):
    body = """
        Real level(start = 1, fixed = true), head(start = 2), total(start = 0, fixed = true);
        equation
          der(level) = 1;
          max(0, 1 - time) = sqrt(head - level);
          der(total) = head;
    """
    end = run(built(tmp_path, body), stop=5.0, step=5)[-1]
    assert end["total"] == pytest.approx(5 + 5**2 / 2 + 1 / 3, rel=1e-5)


def test_a_flow_against_a_root_is_not_taken_for_a_solution(tmp_path):
    body = "Real dp(start = 1), x(start = 1, fixed = true); equation der(x) = -1; x = sqrt(dp);"
    said = messages_of_failed_run(built(tmp_path, body), stop=2.0, step=0.5)
    assert "the equations for dp have no solution" in said


@pytest.mark.parametrize(
    "valve",
    [
        "q = 2*(if p >= b then sqrt(p - b) else -sqrt(b - p));",
        "q = if p > b then 2*sqrt(p - b) elseif p < b then -2*sqrt(b - p) else 0;",
        "q = 2*sign(p - b)*sqrt(abs(p - b));",
    ],
)
def test_two_valves_in_a_row_open_from_equal_levels_and_reverse(tmp_path, valve):
    body = f"""
        Real a(start = 0.5, fixed = true), b(start = 0.5, fixed = true), q, p;
        equation
          q = if a > p then sqrt(a - p) else -sqrt(p - a);
          {valve}
          5*der(a) = sin(time) - q;
          3*der(b) = q;
    """

    def rates(time, levels):
        q = np.sign(drop := levels[0] - levels[1]) * np.sqrt(0.8 * abs(drop))
        return (np.sin(time) - q) / 5, q / 3

    result = run(built(tmp_path, body), stop=8.0, step=1)
    expected = solve_ivp(rates, (0, 8), [0.5, 0.5], t_eval=result["time"], rtol=1e-10, atol=1e-10)
    assert result["b"] == pytest.approx(expected.y[1], abs=1e-7)
    assert result["q"].min() < -0.1


@pytest.mark.parametrize("forward", ["sqrt(x) + 1", "0"])
def test_a_root_beside_a_jump_or_a_shut_branch_keeps_its_event(tmp_path, forward):
    body = f"Real x(start = 1); equation der(x) = if x > 0 then {forward} else -sqrt(-x);"
    assert len(translated(tmp_path, body).relations) == 1


def test_a_valve_shuts_smoothly_until_the_next_ones_pressure_drop_is_lost_in_rounding(tmp_path):
    body = """
        Real q, p, total(start = 0, fixed = true), opening = (1 - cos(time))/2;
        equation
          q = 0.01*opening*sqrt(max(111325 - p, 0));
          q = 0.02*sqrt(p - 101325);
          der(total) = q;
    """
    end = run(built(tmp_path, body), stop=4 * math.pi, step=math.pi)[-1]
    flow = quad(lambda t: (u := (1 - math.cos(t)) / 2) / math.hypot(1, u / 2), 0, 4 * math.pi)
    assert end["total"] == pytest.approx(flow[0], rel=1e-6)


@pytest.mark.parametrize(
    ("start", "law"), [(1e-4, "x + sign(x) = 0.5"), (1e6, "x + sign(x) = 0.5"), (1e-4, "1/x = 0")]
)
def test_a_jump_or_a_pole_is_not_taken_for_a_solution(tmp_path, start, law):
    fmu = built(tmp_path, f"Real x(start = {start}); equation {law};")
    assert "the equations for x have no solution" in messages_of_failed_run(fmu)


def test_a_pressure_drop_leaves_a_tiny_value_at_once(tmp_path):
    body = """
        Real q = if time < 0.4 then 1e-5 else 1, p(start = 2e5);
        equation q = sign(p - 101325)*sqrt(abs(p - 101325));
    """
    result = run(built(tmp_path, body), step=0.2)
    assert result["p"] - 101325 == pytest.approx(result["q"] ** 2, abs=1e-8)


def test_the_pressure_between_two_shut_linear_valves_is_left_open(tmp_path, capsys):
    body = """
        Real h(start = 1, fixed = true), q, p, opening = max(0, time - 1);
        equation q = opening*(h - p); q = 3*opening*p; der(h) = -q;
    """
    assert run(built(tmp_path, body), stop=3.0)["h"][-1] == pytest.approx(math.exp(-0.75 * 2))
    assert "the equations for p have many solutions" in capsys.readouterr().out


def test_a_valves_pressure_drop_leaves_zero_where_its_root_has_an_infinite_slope(tmp_path):
    body = """
        Real q = max(0, sin(8*time)), dp, tiny(start = 1e-30), both;
        equation
          q = 2*sqrt(dp);
          q + 1 = sign(tiny)*sqrt(abs(tiny));
          q = sqrt(both) + both;
    """
    result = run(built(tmp_path, body), step=0.05)
    q = np.maximum(0, np.sin(8 * result["time"]))
    assert result["dp"] == pytest.approx((q / 2) ** 2)
    assert result["tiny"] == pytest.approx((q + 1) ** 2)
    assert result["both"] == pytest.approx((np.sqrt(q + 0.25) - 0.5) ** 2)
