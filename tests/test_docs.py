"""The examples in the README and docs/ run as written, except that sweeps make only two runs."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, write

import qbandits as qb

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
REPEATING = ("run", "estimate", "break-even", "best-arm")
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.\w+)\n")


def blocks(page, languages="python|toml|qasm|sh"):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def page_id(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=page_id)
def test_examples_run(page, cli):
    namespace = {}
    for language, code in blocks(page):
        if file_name := FILE_NAME.match(code):
            write(file_name[1], code)
        elif language == "python":
            shortened = re.sub(r"\bruns=\d+", "runs=2", code)
            exec(compile(shortened, page.name, "exec"), namespace)
        for line in re.findall(r"^qbandits (.*)", code.replace("\\\n", ""), re.M):
            command, _, output = line.partition(" > ")
            words = shlex.split(command, comments=True)
            shorter = ["--runs", "2"] if words[0] in REPEATING else []
            status, printed, errors = cli(*words, *shorter)
            assert status == 0, f"{line}: {errors}"
            if output:
                write(output.split()[0], printed)


def test_one_file_and_one_registration_name_a_policy_an_estimator_and_an_engine():
    page = DOCS / "how-to" / "extending.md"
    for folder in ("qbandits", "circuits", "noise_models"):
        shutil.copytree(ROOT / folder, folder)
    files = {FILE_NAME.match(code)[1]: code for _, code in blocks(page, "python")}
    for _, patch in blocks(page, "diff"):
        name, imported, table, entry = (line[1:] for line in patch.splitlines())
        registry = Path(name.removeprefix("-- "))
        file = Path(*imported.split()[1].split(".")).with_suffix(".py")
        write(file, files.pop(file.name))
        before, after = registry.read_text("utf-8").split(f"\n{table}\n")
        write(registry, "\n".join([before, imported, table, entry, after]))
    ((_, command),) = blocks(page, "console")
    words = [*command.split()[1:], "--runs", "2", "--horizon", "1e4", "--json", "--out", "out"]
    in_the_copy = os.environ | {"PYTHONPATH": str(Path.cwd())}
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, env=in_the_copy)
    assert done.returncode == 0, done.stderr.decode()
    assert not files
    policies = {cell["policy"] for cell in json.loads(done.stdout)["cells"]}
    assert policies == {"halving", "qucb,estimator=sample-mean"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").lower(), re.M)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


@pytest.mark.parametrize("index", sorted(DOCS.rglob("index.md")), ids=page_id)
def test_each_index_lists_its_folders_pages(index):
    listed = set(re.findall(r"\]\(([\w-]+\.md)\)", index.read_text("utf-8")))
    assert listed == {page.name for page in index.parent.glob("*.md")} - {index.name}


def test_every_public_name_has_a_docstring_and_one_place_in_the_reference():
    sections = re.findall(r"^\.\. api:: (.*)", (DOCS / "reference/api.md").read_text("utf-8"), re.M)
    packages = [f"qbandits.{package}" for section in sections for package in section.split()]
    for name in set(qb.__all__) - {"__version__"}:
        item = getattr(qb, name)
        assert not (item.__doc__ or f"{name}(").startswith(f"{name}("), name
        assert sum(item.__module__.startswith(package) for package in packages) == 1, name
