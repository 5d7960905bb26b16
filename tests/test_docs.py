import re
import shlex
import shutil
from pathlib import Path

import pytest

from pyomo_gpmhe.service.tags import read_tags

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python|sh")], ids=lambda p: p.name)
def test_the_code_on_each_page_runs(page, gpmhe, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page, "python|sh"):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            program, *words = shlex.split(line, comments=True)
            assert program == "gpmhe" and gpmhe(*words)[0] == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^):#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in titles]


def test_the_example_tags_file_is_valid(tmp_path, monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", "x")
    for name in ("sensor.der", "sensor.pem", "plant.der"):
        (tmp_path / name).touch()
    (tmp_path / "tags.toml").write_text(blocks(ROOT / "docs" / "service.md", "toml")[0][1])
    tags = read_tags(str(tmp_path / "tags.toml"), ["pump", "lower"], ["upper", "lower"])
    assert tags.stale_after == {"lower": 30} and tags.security.mode == "SignAndEncrypt"
