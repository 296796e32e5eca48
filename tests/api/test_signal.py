"""Signals take Python's comparisons and numpy's functions."""

import numpy as np
import pytest

import sigloom as sl
from support import assert_close, chain, noise, refusal

A, B = noise(50), noise(50, seed=1)


@pytest.mark.parametrize(
    "text",
    [
        "np.tanh(a) + np.arctan2(a, b) + np.float64(2) * b - np.float32(1) / a",
        "a / b + 2 / a + 2**a + abs(a) ** b + a % 0.5",
        "where((a < b) & ~(a >= 0.5) | (0 > b), a, 3)",
        "np.where(a <= 0, np.square(b), np.maximum(a, b)) + np.clip(a, -0.1, None)",
        "np.real(np.exp(1j * a) * np.conj(b + 1j)) + np.sign(a) + np.negative(b)",
        "np.float64(1) - a + np.equal(np.floor(a), 0)",
    ],
)
def test_they_compute_as_arrays_do(text):
    system = sl.System()
    names = {"a": system.input("a"), "b": system.input("b"), "where": sl.where, "np": np}
    system.output("y", eval(text, names))
    wanted = eval(text, {"a": A, "b": B, "where": np.where, "np": np})
    for each in (system, sl.loads(system.dumps())):
        assert_close(each.run({"a": A, "b": B})["y"], wanted)


def test_a_parameter_may_have_the_name_of_a_port():
    system = sl.System()
    u, x, a = system.input("u"), system.parameter("x", 2), system.parameter("a", 5)
    system.output("y", sl.where(u > x, a, u))
    assert system.run([1, 3])["y"].tolist() == [1, 5]


def test_a_function_takes_named_inputs_and_the_time():
    system = sl.System()
    a, b = system.input("p", 10), system.input("q")
    system.output("y", system.add(sl.Function("a - b*t", inputs=["a", "b"]), a, b))
    assert_close(system.run({"p": A, "q": B})["y"], A - B * np.arange(50) / 10)


def test_what_has_no_meaning_is_refused():
    x = sl.System().input("x")
    assert "&" in refusal(lambda: 0 < x < 1)
    assert "np.cumsum" in refusal(np.cumsum, x)
    assert "np.max" in refusal(np.max, x, 0)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1/g", 10**0.3),
        ("1 - g", 1 - 10**-0.3),
        ("g*g", 10**-0.6),
        ("sqrt(g)", 10**-0.15),
        ("g/2 + 3 dB", 1),
        ("-2*g", 10**0.6),
        ("db(g) + db(10)", 14),
        ("(g + 6) dB", 1),
        ("10**(g/20)", 10**-0.3),
        ("where(db(g) == -6, g, 1/0)", 10**-0.3),
        ("4.7n * 1G + 100u * 10k + 2m", 5.702),
    ],
)
def test_levels_and_prefixes(text, wanted):
    system = chain(sl.Gain(text))
    system.parameter("g", "-6 dB")
    assert_close(system.run([1])["y"], [wanted])


def test_a_key_in_decibels_reads_a_sum_as_decibels():
    def made(level):
        system = chain(sl.Filter(design="chebyshev2", order=3, cutoff=0.1, attenuation=level))
        system.parameter("a", "-40 dB")
        return system.run(A)["y"]

    np.testing.assert_array_equal(made("abs(a) + 3"), made(43))


def test_a_scaled_level_before_a_signal_warns():
    system = sl.System()
    x, g = system.input("x"), system.parameter("g", "-6 dB")
    system.output("y", x / g + 0.5 * (g * x) + (1 - g) * x)
    assert_close(system.run([1])["y"], [10**0.3 + 1 - 0.5 * 10**-0.3])
    with pytest.warns(sl.SigloomWarning, match="-3 dB"):
        _ = 0.5 * g * x
    system.output("z", system.equation("z = 0.5*g*x"))
    with pytest.warns(sl.SigloomWarning, match="-3 dB"):
        system.run([1])


@pytest.mark.parametrize(
    ("word", "advice"), [("sign", "sign(x)"), ("Low Pass", "'filter'"), ("gian", "'gain'")]
)
def test_an_unknown_type_suggests_by_meaning(word, advice):
    text = f"inputs: [x]\nblocks: {{b: {word}}}\nwires: [x -> b -> y]\noutputs: [y]"
    assert advice in refusal(sl.loads, text)


@pytest.mark.parametrize("text", ["a - (a == 0)", "(a != 0) * a", "sl.where(a == 0, a, 1)"])
def test_the_bool_of_two_equals_signs_is_refused(text):
    assert "np.equal" in refusal(eval, text, {"a": sl.System().input("a"), "sl": sl})


def test_a_list_divides_each_channel_and_parts_are_attributes():
    system = sl.System()
    x = system.input("x")
    system.output("y", x.real / np.array([2, -4]) + x.imag)
    assert_close(system.run(A + 1j * B)["y"], A[:, None] / [2, -4] + B[:, None])


@pytest.mark.parametrize(
    "text", ["db(x) > {}", "20*log10(abs(x)) - 1 - {}", "10^((x + {})/20)", "max(db(x), {})"]
)
@pytest.mark.parametrize("is_equation", [True, False])
def test_a_level_beside_a_number_of_decibels_warns(text, is_equation):
    def run(level):
        system = sl.System()
        x, formula = system.input("x"), text.format(level)
        system.parameter("g", "-6 dB")
        y = system.equation(f"z = {formula}") if is_equation else x >> sl.Function(formula)
        system.output("y", y)
        return system.run(A)["y"]

    with pytest.warns(sl.SigloomWarning, match=r"write db\(g\)"):
        run("g")
    assert_close(run("db(g)"), run("(-6)"))


def test_adding_that_bool_warns():
    a = sl.System().input("a")
    with pytest.warns(sl.SigloomWarning, match="np.equal"):
        assert a + (a == 0) is a


def test_a_constant_exponent_of_ten_is_in_decibels():
    system = sl.System()
    system.input("x")
    system.parameter("g", "-6 dB")
    system.output("y", system.equation("z = x * 10^((g + 26)/20)"))
    assert_close(system.run(A)["y"], 10 * A)
