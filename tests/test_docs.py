"""Every sample in the manual runs, and every link in it leads somewhere."""

import re
import shlex
import warnings
from pathlib import Path

import pytest

import sigloom as sl
from sigloom.examples import example_names, example_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_shell(sigloom, text):
    """Only sigloom's own commands: the rest install or test the project."""
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["sigloom"]:
            words, target = (words[1:-2], words[-1]) if ">" in words else (words[1:], None)
            status, output, errors = sigloom(words)
            assert status == 0, (line, errors)
            if target:
                Path(target).write_text(output, encoding="utf-8")


def load_yaml(text):
    """A sample that starts with a file's name is saved under it."""
    if named := re.match(r"# (\S+\.yaml)\n", text):
        Path(named[1]).write_text(text, encoding="utf-8")
    if re.search("^outputs:", text, re.MULTILINE):
        assert sl.loads(text).outputs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, sigloom, capfd):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "sample"}
    for language, sample in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sl.SigloomWarning)
            if language == "python":
                exec(compile(sample, page.name, "exec"), namespace)
                capfd.readouterr()
            elif language == "sh":
                run_shell(sigloom, sample)
            elif language == "yaml":
                load_yaml(sample)
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", text, flags=re.MULTILINE | re.DOTALL)
    for target, anchor in re.findall(r'(?:\]\(|src=")([^)"#:]*)(?:#([^)]*))?[)"]', prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_block_reference_is_current(sigloom):
    assert sigloom("blocks --markdown")[1] == (ROOT / "docs/blocks.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", example_names())
def test_an_example_runs_and_plots(name, sigloom):
    Path("system.yaml").write_text(example_text(name), encoding="utf-8")
    Path("x.csv").write_text("\n".join(str(n % 50 / 100) for n in range(2000)))
    inputs = "-i x.csv" if sl.load("system.yaml").inputs else ""
    status, output, errors = sigloom("run system.yaml --plot plot.png", inputs)
    assert (status, "aliases" in errors) == (0, name == "aliasing")
    assert all(0.01 < float(peak) < 1000 for peak in re.findall(r"peak (\S+)", output))
    assert Path("plot.png").stat().st_size > 10_000
