"""Random graphs give the same output by every path."""

import numpy as np
import pytest

import sigloom as sl
from support import assert_close, in_stretches, interpreted, noise
from support.random_graphs import RandomGraph

pytestmark = pytest.mark.usefixtures("eager_kernels")


@pytest.mark.parametrize("seed", range(24))
def test_as_drawn_has_the_bits_of_the_difference_equations(seed):
    graph, x = RandomGraph(seed), noise(150, seed=seed)
    wanted = graph.reference(x)
    found = graph.system.run(x, exact=True)
    by_interpreter = interpreted(graph.system).process(x)
    for name in wanted:
        np.testing.assert_array_equal(found[name], wanted[name])
        streamed = by_interpreter[name]
        assert len(streamed) > 0.7 * len(wanted[name])
        np.testing.assert_array_equal(streamed, wanted[name][: len(streamed)])


@pytest.mark.parametrize("seed", range(100, 130))
def test_the_default_path_keeps_the_accuracy_rule(seed):
    graph = RandomGraph(seed, linear=seed % 3 > 0, multirate=seed % 2 > 0)
    x = noise(400, seed=seed)
    wanted, found = graph.reference(x, np.longdouble), graph.system.run(x)
    for name in wanted:
        assert_close(found[name], wanted[name])


@pytest.mark.parametrize("seed", range(200, 206))
def test_the_interpreter_checks_the_vector_kernels(seed):
    graph, x = RandomGraph(seed, 8, linear=True), noise(90, seed=seed)
    found = in_stretches(interpreted(graph.system, exact=False), x, [0, 1, 38])
    assert_close(found, graph.reference(x)["y"][: len(found)])


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_cutting_the_input_changes_nothing(seed, exact):
    simulator, x = RandomGraph(seed).system.compile(exact=exact), noise(70_000, seed=seed)
    whole = simulator.process(x)["y"]
    simulator.reset()
    cuts = [0, 1, 2, 2, *np.random.default_rng(seed).integers(0, 300, 8), 40_001]
    assert_close(in_stretches(simulator, x, cuts), whole, 0 if exact else 1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_saving_and_expanding_keep_every_bit(seed):
    system, x = RandomGraph(seed).system, noise(200)
    wanted = system.run(x, exact=True)["y"]
    for twin in (sl.loads(system.dumps()), system.expand(), sl.loads(system.expand().dumps())):
        np.testing.assert_array_equal(twin.run(x, exact=True)["y"], wanted)


@pytest.mark.parametrize("channels", [1, 2, 5, 19, 43])
@pytest.mark.parametrize("seed", range(3))
def test_channels_run_independently(seed, channels):
    system, x = RandomGraph(seed).system, noise(300, channels)
    for exact in (True, False):
        alone = np.column_stack([system.run(column, exact=exact)["y"] for column in x.T])
        assert_close(system.run(x, exact=exact)["y"], alone, 0 if exact else 1e-12)


@pytest.mark.filterwarnings("ignore:the output")
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("seed", range(300, 308))
def test_no_output_depends_on_a_later_input(seed, bad):
    system, x = RandomGraph(seed, linear=True, multirate=False).system, noise(500)
    spoiled = x.copy()
    spoiled[203] = bad
    clean, drawn = system.run(x)["y"], system.run(spoiled, exact=True)["y"]
    found = system.run(spoiled)["y"]
    np.testing.assert_array_equal(found[:203], clean[:203])
    assert not np.isfinite(found[np.isnan(drawn)]).any()
    assert_close(found[np.isfinite(drawn)], drawn[np.isfinite(drawn)])


@pytest.mark.parametrize("exact", [False, True])
def test_a_recursive_filter_after_a_late_downsampler_in_a_loop(exact):
    system = sl.System()
    y = system.feedback()
    back = y >> sl.Downsample(2, phase=1) >> sl.Filter(b=[0.5], a=[1, -0.5]) >> sl.Upsample(2)
    y.drive(system.input("x") - 0.3 * back.delay(5))
    system.output("y", y)
    wanted, fed, held = np.ones(40), np.zeros(45), 0
    for n in range(40):
        wanted[n] -= 0.3 * fed[n]
        if n % 2:
            fed[n + 4] = held = 0.5 * wanted[n] + 0.5 * held
    assert_close(system.run(np.ones(40), exact=exact)["y"], wanted)
