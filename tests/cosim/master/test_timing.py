"""What a row means, and when each component is called."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from small_systems import PI, Gain, Stopwatch, pi_loop, system_of
from strict_fmus import make_fmu

import cosim

pytestmark = pytest.mark.usefixtures("either_loop")


def sampled_data(count, step, every=1):
    """The loop of ``pi_loop``, with the lag discretised exactly."""
    level, integral, rows = 0.0, 0.0, []
    for index in range(count + 1):
        if index % every == 0:
            integral += 2.0 / 3.0 * (1 - level) * step * every
            output = 2.0 * (1 - level) + integral
        rows.append((level, output))
        level = output + (level - output) * math.exp(-step)
    return np.array(rows).T


@pytest.mark.parametrize("fmi", [1, 2, 3])
@pytest.mark.parametrize("every", [1, 3])
def test_a_loop_has_no_hidden_delay(tmp_path, fmi, every):
    fmu = make_fmu(tmp_path / "lag.fmu", fmi=fmi)
    result = pi_loop(fmu, controller={"step": every / 10}, stop=20).run()
    level, output = sampled_data(200, 0.1, every)
    assert_allclose(result["plant.y"], level, atol=1e-12)
    assert_allclose(result["pi.output"], output, atol=1e-12)
    assert result.info["delays"] == []


def test_times_are_counted_and_not_summed():
    result = system_of({"watch": {"controller": Stopwatch}}, start=0.7, stop=100.7).run()
    expected = [float(Fraction(7 + count, 10)) for count in range(1001)]
    assert result.time.tolist() == result["watch.t"].tolist() == expected
    assert result["watch.calls"].tolist() == list(range(1, 1002))
    assert set(result["watch.dt"]) == {0.1}


def test_any_step_gives_each_sample_once():
    @given(st.integers(1, 999), st.sampled_from([3, 7, 10, 60, 1000]), st.integers(1, 300))
    def check(numerator, denominator, count):
        step = numerator / denominator
        result = system_of({"watch": {"controller": Stopwatch}}, stop=count * step, step=step).run()
        assert result["watch.calls"].tolist() == list(range(1, count + 2))
        assert result.time[-1] == count * step

    check()


def test_a_stop_between_steps_ends_with_a_short_step_and_no_extra_sample(lag):
    result = system_of(
        {
            "plant": {"fmu": lag, "parameters": {"u": 1}},
            "watch": {"controller": Stopwatch},
            "clock": {"signal": "ramp", "times": [0, 1], "values": [0, 1]},
        },
        stop=0.25,
    ).run()
    assert result.time.tolist() == result["clock.output"].tolist() == [0, 0.1, 0.2, 0.25]
    assert_allclose(result["plant.y"], -np.expm1(-result.time))
    assert result["watch.calls"].tolist() == [1, 2, 3, 3]


def test_an_fmu_with_a_fixed_step_refuses_a_short_last_step(tmp_path):
    fmu = make_fmu(
        tmp_path / "a.fmu", kinds=["cs"], flags={"canHandleVariableCommunicationStepSize": False}
    )
    assert len(pi_loop(fmu, stop=0.3).run().time) == 4
    with pytest.raises(cosim.InputError, match="plant cannot take a shorter last step"):
        pi_loop(fmu, stop=0.25).run()


def test_a_controller_may_be_faster_than_the_rows_or_out_of_step_with_them(lag):
    result = pi_loop(lag, controller={"step": 0.2}, stop=5, step=0.5).run()
    level, output = sampled_data(50, 0.1, every=2)
    assert_allclose(result["plant.y"], level[::5], atol=1e-12)
    assert_allclose(result["pi.output"], output[::5], atol=1e-12)


def test_a_slow_fmu_holds_its_output_and_never_shows_the_future(lag):
    result = system_of(
        {
            "plant": {"fmu": lag, "step": 0.3},
            "clock": {"signal": "ramp", "times": [0, 1], "values": [1, 2]},
        },
        {"plant.u": "clock.output"},
        stop=0.7,
    ).run()
    first = -math.expm1(-0.3)
    second = 1.3 + (first - 1.3) * math.exp(-0.3)
    last = 1.6 + (second - 1.6) * math.exp(-0.1)
    assert_allclose(result["plant.y"], [0, 0, 0, first, first, first, second, last])


def test_steps_with_no_common_divisor_are_refused(lag):
    with pytest.raises(cosim.InputError, match="no useful common divisor"):
        pi_loop(lag, controller={"step": math.pi / 10}).run()


def test_controllers_in_series_answer_in_the_same_row_whatever_their_order():
    result = system_of(
        {
            "last": {"controller": Gain(3.0)},
            "first": {"controller": Gain(2.0)},
            "watch": {"controller": Stopwatch},
        },
        {"last.input": "first.output", "first.input": "watch.calls"},
    ).run()
    assert result["last.output"].tolist() == [6.0 * count for count in range(1, 12)]


def test_running_changes_neither_the_system_nor_the_given_object(lag):
    controller = PI()
    system = pi_loop(lag, controller={"controller": controller})
    first, second = system.run(), pickle.loads(pickle.dumps(system)).run()
    assert controller.integral == 0
    assert first["pi.output"].tolist() == second["pi.output"].tolist()
    assert first["pi.output"].tolist() == system.run()["pi.output"].tolist()


def test_thinned_rows_keep_the_last_and_may_name_any_variable(lag):
    record = {"step": 0.3, "signals": ["pi.*", "plant.x", "plant.u", "pi.setpoint"]}
    result = pi_loop(lag).changed({"record": record}).run()
    level, output = sampled_data(10, 0.1)[:, [0, 3, 6, 9, 10]]
    assert result.time.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert list(result.columns) == ["pi.output", "plant.x", "plant.u", "pi.setpoint"]
    assert_allclose(list(result.columns.values()), [output, level, output, np.ones(5)], atol=1e-12)


def test_a_recording_past_the_limit_is_refused_with_the_way_to_thin_it(lag):
    with pytest.raises(cosim.InputError, match=r"the limit is 2 GB. Under \[record\], thin"):
        pi_loop(lag, stop="1 year").run()


def test_progress_rises_to_one(lag):
    seen = []
    pi_loop(lag, stop=500).run(progress=seen.append)
    assert len(seen) > 2
    assert seen == sorted(seen)
    assert seen[-1] == 1
