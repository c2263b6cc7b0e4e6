"""Continuous models, against closed forms, NumPy and SciPy."""

import numpy as np
import pytest
from modelica_runs import built, last, run, translated, variables
from pytest import approx  # noqa: PT013
from scipy.linalg import expm
from scipy.optimize import brentq

from fmu_build.sorted_model import AlgebraicLoop

NETWORK = """
    connector Port Real head; flow Real q; end Port;
    model Tank
      parameter Real area = 1; parameter Real start = 0;
      Port port; Real level(start = start, fixed = true);
    equation
      port.head = level; area*der(level) = port.q;
    end Tank;
    model Pipe
      parameter Real k = 1; Port a, b;
    equation
      0 = a.q + b.q; k*(a.head - b.head) = a.q;
    end Pipe;
"""


def loops(model):
    return [block for block in model.blocks if isinstance(block, AlgebraicLoop)]


def test_a_chain_of_connected_tanks_follows_its_matrix_exponential(tmp_path):
    fmu = built(
        tmp_path,
        NETWORK
        + """
        parameter Integer n = 4;
        Tank tank[n](area = {1, 2, 3, 4}, start = cat(1, {1}, zeros(n - 1)));
        Pipe pipe[n - 1](each k = 0.5);
        equation
        for i in 1:n - 1 loop
          connect(tank[i].port, pipe[i].a); connect(pipe[i].b, tank[i + 1].port);
        end for;
        """,
    )
    laplacian = np.diag([1, 2, 2, 1]) - np.eye(4, k=1) - np.eye(4, k=-1)
    expected = expm(-0.5 * laplacian / np.array([[1], [2], [7], [4]]) * 3) @ [1, 0, 0, 0]
    result = run(fmu, stop=3, values={"tank[3].area": 7})
    assert last(result, *(f"tank[{i}].level" for i in (1, 2, 3, 4))) == approx(expected, rel=1e-6)


def test_pipes_in_series_inside_a_component_act_as_one_and_an_open_end_is_closed(tmp_path):
    body = (
        NETWORK
        + """
        model Line
          Port a, b; Pipe first(k = 2), second(k = 3), stub;
        equation
          connect(a, first.a); connect(first.b, second.a); connect(second.b, b);
          connect(first.b, stub.a);
        end Line;
        Tank upper(start = 1), lower; Line line;
        equation
        connect(upper.port, line.a); connect(line.b, lower.port);
        """
    )
    (loop,) = loops(translated(tmp_path, body))
    assert loop.linear
    assert len(loop.unknowns) == 1
    result = run(built(tmp_path, body))
    assert result["upper.level"] == approx(0.5 + 0.5 * np.exp(-2 * 1.2 * result["time"]))
    assert not result["line.stub.a.q"].any()


def test_a_long_linear_ladder_is_solved_without_losing_accuracy(tmp_path):
    result = run(
        built(
            tmp_path,
            """
            Real v[60];
            equation
            v[1] = 1 + time; v[60] = 0;
            for i in 2:59 loop v[i + 1] = 3*v[i] - v[i - 1]; end for;
            """,
        )
    )
    rate = np.arccosh(1.5)
    expected = 2 * np.sinh(rate * np.arange(59, 29, -1)) / np.sinh(rate * 59)
    assert last(result, *(f"v[{i}]" for i in range(1, 31))) == approx(expected, rel=1e-7, abs=1e-12)


def test_start_values_choose_the_root_of_nonlinear_equations(tmp_path):
    fmu = built(
        tmp_path,
        """
        parameter Real guess = -5;
        Real x(start = guess), y, z, stepped(start = 2.4);
        equation
        y = x^2; x + y = 6 + time;
        z*exp(z) = 1 + time;
        noEvent(stepped + floor(stepped)) = 4.5;
        """,
    )
    lambert = brentq(lambda z: z * np.exp(z) - 2, 0, 1)
    assert last(run(fmu), "x", "z", "stepped") == approx([(-1 - 29**0.5) / 2, lambert, 2.5])
    assert last(run(fmu, values={"guess": 5}), "x") == approx([(-1 + 29**0.5) / 2])


def test_der_of_an_expression_uses_the_chain_rule(tmp_path):
    fmu = built(
        tmp_path,
        """
        parameter Real k = 2;
        Real h(start = 1, fixed = true), g(start = 1, fixed = true);
        equation
        der(k*h^3) = 14; der(g + time^2) = 0;
        """,
    )
    assert last(run(fmu), "h", "g") == approx([2, 0], abs=1e-7)


def test_initial_equations_and_start_values(tmp_path):
    fmu = built(
        tmp_path,
        """
        parameter Real feed = 2, wanted = 4;
        parameter Real k(fixed = false, start = 3) "Such that the wanted level is steady";
        parameter Real twice = 2*k;
        Real level, steady(start = 1), loose(start = 7), plain, set, volume, alias;
        Real height(start = 3, fixed = true), given(start = 5);
        initial equation
        level = wanted; der(level) = 0; der(steady) = 0;
        initial algorithm
        set := 1; set := set + feed;
        equation
        der(level) = feed - k*sqrt(level); der(steady) = 9 - steady^2;
        der(loose) = 0; der(plain) = 0; der(set) = 0;
        der(volume) = 0; volume = height^3;
        der(alias) = 0; alias = given;
        """,
    )
    result = run(fmu, values={"feed": 6, "loose": 8})
    names = "k", "twice", "level", "steady", "loose", "plain", "set", "volume", "alias"
    assert last(result, *names) == approx([3, 6, 4, 3, 8, 0, 7, 27, 5])
    assert variables(fmu)["twice"].causality == "calculatedParameter"


A = np.array([[1.0, 2, 0], [0, 3, 1], [4, 0, 5]])
V = np.array([1.0, -2, 4])
ARRAY_EXPRESSIONS = {
    "A*v": A @ V,
    "v*A": V @ A,
    "A*A - A^2 + A.^2": A**2,
    "A[2:end, {3, 1}]": A[1:, [2, 0]],
    "A[:, 2] .* v ./ (1 .+ v)": A[:, 1] * V / (1 + V),
    "(transpose(A))[1]": A[:, 0],
    "[v, 2*v; 7, 8]": np.array([[1, 2], [-2, -4], [4, 8], [7, 8]]),
    "{v*v, sum(A), product(v), min(v), max(A), sum(v[i]^i for i in 1:3)}": [21, 16, -8, -2, 5, 69],
    "{i*10 + j for i in 1:3, j in 1:2}": [[11, 21, 31], [12, 22, 32]],
    "cross(v, A[1]) + skew(v)*A[2]": np.cross(V, A[0] + A[1]),
    "outerProduct(v, v) + diagonal(v) + identity(3)": np.outer(V, V) + np.diag(V) + np.eye(3),
    "symmetric(A)": np.triu(A) + np.triu(A, 1).T,
    "linspace(v[1], v[3], 4) + (0:0.1:0.3) + fill(1, 4)": [2, 3.1, 4.2, 5.3],
    "cat(2, A, matrix(v))": np.column_stack([A, V]),
    "abs(v) + sin(v) + atan2(v, 2)": abs(V) + np.sin(V) + np.arctan2(V, 2),
    "{div(v[2], 1.5), mod(v[2], 1.5), rem(v[2], 1.5), ceil(v[2]/3), sign(v[2])}": [
        -1,
        1,
        -0.5,
        0,
        -1,
    ],
    "{-v[2]^2, 8/v[3]/2, 1 - v[1] - 1, 1/2}": [-4, 1, -1, 0.5],
}


@pytest.fixture(scope="module")
def array_results(tmp_path_factory):
    lines = [
        f"Real y{number}{list(np.shape(expected))} = {expression};"
        for number, (expression, expected) in enumerate(ARRAY_EXPRESSIONS.items())
    ]
    body = "parameter Real A[:, size(A, 1)] = [1, 2, 0; 0, 3, 1; 4, 0, 5];"
    body += " Real v[3] = {1, -2, 4}*(1 + time);"
    return run(built(tmp_path_factory.mktemp("arrays"), "\n".join([body, *lines])))[0]


@pytest.mark.parametrize(("number", "expression"), list(enumerate(ARRAY_EXPRESSIONS)))
def test_array_expressions_agree_with_numpy(array_results, number, expression):
    expected = np.array(ARRAY_EXPRESSIONS[expression])
    names = [",".join(str(i + 1) for i in index) for index in np.ndindex(expected.shape)]
    assert [array_results[f"y{number}[{name}]"] for name in names] == approx(expected.ravel())


def test_streams_mix_in_proportion_to_their_flows(tmp_path):
    fmu = built(
        tmp_path,
        """
        connector Port Real p; flow Real m; stream Real T; end Port;
        model Feed
          parameter Real rate, T; Port port;
        equation
          port.m = -rate; port.T = T;
        end Feed;
        model Pair
          Port port; Feed hot(rate = 1, T = 80), cold(rate = 3, T = 20);
        equation
          connect(hot.port, port); connect(cold.port, port);
        end Pair;
        model Sink
          Port port; Real T = actualStream(port.T);
        equation
          port.p = 1; port.T = 5;
        end Sink;
        Pair pair; Feed third(rate = 1, T = 60); Sink sink;
        equation
        connect(pair.port, sink.port); connect(third.port, sink.port);
        """,
    )
    assert last(run(fmu), "sink.T") == approx([(80 + 3 * 20 + 60) / 5])
    assert last(run(fmu, values={"third.rate": -9}), "sink.T") == [5]


PUMP_WITH_NO_VOLUME = """
    connector Port Real p; flow Real m; stream Real T; end Port;
    model Pump
      Port a, b; Real T(start = 20);
    equation
      a.m = noEvent(if time < 1 then 0 else sin(time - 1)); a.m + b.m = 0; a.T = T; b.T = T;
      0 = a.m*actualStream(a.T) + b.m*actualStream(b.T) + 2*noEvent(abs(a.m));
    end Pump;
    model Vessel
      parameter Real T; Port port; Real heat(start = 0, fixed = true);
    equation
      port.p = 1; port.T = T; der(heat) = port.m*actualStream(port.T);
    end Vessel;
    Vessel cold(T = 20), hot(T = 50); Pump pump;
    equation connect(cold.port, pump.a); connect(pump.b, hot.port);
"""


def test_a_flow_of_heat_rests_and_reverses_with_no_event(tmp_path):
    assert not translated(tmp_path, PUMP_WITH_NO_VOLUME).relations
    result = run(built(tmp_path, PUMP_WITH_NO_VOLUME), stop=1 + 2 * np.pi, step=(1 + 2 * np.pi) / 5)
    # Two units of mass go each way, and the pump adds two degrees.
    assert last(result, "hot.heat", "cold.heat") == approx([2 * (22 - 50), 2 * (52 - 20)])


def test_the_actual_stream_itself_jumps_and_keeps_its_event(tmp_path):
    body = PUMP_WITH_NO_VOLUME.replace("Port a, b;", "Port a, b; Real shown = actualStream(a.T);")
    assert len(translated(tmp_path, body).relations) == 1


def test_a_sensor_adds_nothing_to_the_mixture_even_when_nothing_flows(tmp_path):
    fmu = built(
        tmp_path,
        """
        connector Port Real p; flow Real m; stream Real T; end Port;
        model Sensor
          parameter Boolean reversible = false;
          Port port(m(min = if reversible then -1e9 else 0)); Real T = inStream(port.T);
        equation
          port.m = 0; port.T = -1000;
        end Sensor;
        Sensor first, second;
        Real arriving = inStream(tank.port.T);
        model Tank Port port; equation port.p = 1; port.T = 20; end Tank;
        model Shut Port port; equation port.m = 0; port.T = 80; end Shut;
        Tank tank; Shut valve;
        equation
        connect(tank.port, valve.port);
        connect(first.port, tank.port); connect(second.port, tank.port);
        """,
    )
    assert last(run(fmu), "arriving", "first.T") == approx([80, (20 + 80) / 2])


def test_a_stream_that_enters_through_an_outside_connector_joins_the_mixture(tmp_path):
    fmu = built(
        tmp_path,
        """
        connector Port Real p; flow Real m; stream Real T; end Port;
        model Feed
          parameter Real rate, T; Port port;
        equation
          port.m = -rate; port.T = T;
        end Feed;
        model Sink
          Port port; Real T = inStream(port.T);
        equation
          port.p = 1; port.T = 5;
        end Sink;
        model Mixer
          Port port; Feed hot(rate = 1, T = 80); Sink sink;
        equation
          connect(hot.port, sink.port); connect(port, sink.port);
        end Mixer;
        Mixer mixer; Feed cold(rate = 3, T = 20);
        equation
        connect(cold.port, mixer.port);
        """,
    )
    assert last(run(fmu), "mixer.sink.T") == approx([(80 + 3 * 20) / 4])
