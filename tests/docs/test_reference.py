"""The generated pages equal the source, and the manual's examples use only keys and flags that exist."""

import re
import runpy
import shlex
import tomllib

import pytest
from helpers import REPOSITORY
from typer.main import get_command

import covmap
from covmap.cli.main import app
from covmap.plan.key_types import Section, sections_of
from covmap.plan.loading import parse_setting
from covmap.plan.sections.stations import SiteKeys

DOCS = REPOSITORY / "docs"
GENERATOR = runpy.run_path(str(DOCS / "generate_reference.py"))
PAGES = {path.relative_to(DOCS).as_posix(): path.read_text("utf-8") for path in sorted(DOCS.rglob("*.md"))}


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.S | re.M)
    return [(page, block) for page, text in PAGES.items() for block in pattern.findall(text)]


@pytest.mark.parametrize("page", GENERATOR["PAGES"])
def test_a_generated_page_is_up_to_date(page):
    assert PAGES[page] == GENERATOR["PAGES"][page](), "Run: python docs/generate_reference.py"


@pytest.mark.parametrize("section", [SiteKeys, *sections_of(covmap.Plan).values()])
def test_every_key_has_a_docstring(section):
    assert set(section.model_fields) == set(GENERATOR["docstrings_of"](section))


def test_a_key_without_a_docstring_is_refused():
    class Bare(Section):
        length_m: float = 1.0

    with pytest.raises(ValueError, match="length_m needs a docstring"):
        GENERATOR["key_list"](Bare, ["length_m"])


@pytest.mark.parametrize(
    ("key", "takes", "ending"),
    [
        ("max_void_m", "0 to 5,000 m", "Default: `400`."),
        ("timeout_s", "over 0, up to 3,600 s", "Default: `20`."),
        ("ground_conductivity_s_m", "over 0, up to 10 S/m", "Default: 0.005."),
        ("palette", '`"classic"`, `"colour-blind"`', 'Default: `"classic"`.'),
        ("lat", "−90 to 90", "Required."),
    ],
)
def test_a_key_is_listed_with_its_limits_unit_and_default(key, takes, ending):
    line = next(line for line in PAGES["reference/keys.md"].splitlines() if line.startswith(f"- `{key}` ({takes}): "))
    assert line.endswith(ending)


def test_every_plan_in_the_manual_loads():
    plans = blocks("toml")
    assert len(plans) > 15
    for page, text in plans:
        try:
            covmap.load_plan(tomllib.loads(text))
        except covmap.InputError as error:
            pytest.fail(f"{page}: {error}")


def test_every_command_in_the_manual_has_its_flags_and_keys():
    commands = get_command(app).commands
    lines = [(page, line) for page, text in blocks("sh") for line in text.replace("\\\n", "").splitlines()]
    examples = [(page, shlex.split(line, comments=True)) for page, line in lines if line.startswith("covmap ")]
    assert len(examples) > 30
    for page, (_, name, *words) in examples:
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags, page
        covmap.load_plan({}, dict(parse_setting(words[i + 1]) for i, word in enumerate(words) if word == "--set"))


def test_every_key_that_the_manual_names_exists():
    sections = sections_of(covmap.Plan)
    named = {found for text in PAGES.values() for found in re.findall(rf"`({'|'.join(sections)})\.(\w+)", text)}
    file_endings = {"json", "html", "toml", "py", "csv", "md", "tif"}
    assert len(named) > 30
    assert not [(name, key) for name, key in named if key not in {*sections[name].model_fields, *file_endings}]
