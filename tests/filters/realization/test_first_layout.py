from pathlib import Path

import pytest

import sigloom as sl
from support import assert_close, noise

HERE = Path(__file__).parent


@pytest.mark.parametrize("mode", ["default", "exact"])
def test_a_state_of_version_1_goes_on_in_the_sections_that_it_was_saved_in(mode, tmp_path):
    system, x = sl.load(HERE / "cascades.yaml"), noise(200)
    first, second = (system.compile(exact=mode == "exact") for _ in range(2))
    first.load_state(HERE / f"cascades_{mode}.state")
    early = first.process(x[100:150])
    first.save_state(tmp_path / "again.state")
    second.load_state(tmp_path / "again.state")
    late, whole = second.process(x[150:]), system.run(x)
    for name in (f"y{k}" for k in range(1, 11)):
        # The minimum-phase part has the sign of the first tap in layout 1.
        wanted = whole[name] * (-1 if name == "y8" else 1)
        assert_close(early[name], wanted[100:150], 1e-10)
        assert_close(late[name], wanted[150:], 1e-10)
