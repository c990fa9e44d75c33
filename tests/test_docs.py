import importlib
import re
import runpy

from helpers import ROOT

PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]


def test_the_settings_page_is_current_and_every_option_is_read_somewhere():
    page = runpy.run_path(ROOT / "docs/make_settings.py")["page"]()
    assert page == (ROOT / "docs/settings.md").read_text(), "run `make reference`"
    source = "".join(path.read_text() for path in (ROOT / "src").rglob("*.*") if path.suffix in (".py", ".html"))
    options = set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE))
    assert len(options) > 90
    assert [name for name in options if not re.search(rf'\.{name}\b|"{name}"|\b{name}=|[*,] {name}:', source)] == []


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert len(links) > 10
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_public_names_exist():
    names = re.findall(r"^\| `(eeg_workload[\w.]+)\.(\w+)`", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert len(names) > 6
    assert all(hasattr(importlib.import_module(module), name) for module, name in names)
