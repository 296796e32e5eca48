import pytest

import sigloom as sl


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def result_of():
    """Makes a result that holds these very samples."""

    def result_of(samples, rate=8000, name="y"):
        system = sl.System()
        system.output(name, system.input("in", rate))
        return system.run(samples)

    return result_of
