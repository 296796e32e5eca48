import pytest

from sigloom.cli.main import main

pytest.register_assert_rewrite("support")


@pytest.fixture
def sigloom(tmp_path, monkeypatch, capfd):
    """Runs a command line in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([word for argument in arguments for word in str(argument).split()])
        return stopped.value.code, *capfd.readouterr()

    return run
