import pytest

from sigloom.cli.main import main

pytest.register_assert_rewrite("support")


@pytest.fixture
def sigloom(tmp_path, monkeypatch, capfd):
    """Runs a command line in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        lists = (each if isinstance(each, list) else str(each).split() for each in arguments)
        with pytest.raises(SystemExit) as stopped:
            main([word for words in lists for word in words])
        return stopped.value.code, *capfd.readouterr()

    return run
