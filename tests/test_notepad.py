"""Every TOML file that users write loads however an editor has saved it."""

import unicodedata

import pytest

import psdk
from psdk.ingest.tabular.reading import Reading
from psdk.model.site.description import Site
from psdk.model.telegrams.codebook import Codebook
from psdk.rules import rulebook
from psdk.service.config import Config
from tests.support import D70, HALT, ingest, log, write

SITE = (HALT / "site.toml").read_text()
RULE = """[[rule]]
id = "key-left-out"
severity = "fault"
each = "key_lock"
message = "NAME"
numbers = { limit_min = 45 }
held = [{ when = [{ is = "unlocked" }], for = "limit_min" }]
"""
# A file's text, and how to get back what stands in the place of NAME.
FILES = {
    "site": (
        SITE.replace("Example halt (simulated)", "NAME"),
        lambda path: Site.load(path).site.name,
    ),
    "codebook": (
        (D70 / "codebook.toml").read_text().replace("Simulated ETCS interface", "NAME"),
        lambda path: Codebook.load(path).codebook.name,
    ),
    "centre": (
        (HALT / "centre.toml").read_text().replace("rack1", "NAME"),
        lambda path: Config.load(path).source[0].id,
    ),
    "profile": ('sheet = "NAME"\n', lambda path: Reading.load(path).sheet),
    "rule": (
        RULE,
        lambda path: (
            rulebook.pack_of(rulebook.read_folder(path.parent)).rules["key-left-out"].message
        ),
    ),
}
SAVED = [
    ("\ufeff", "utf-8", "Kőszeg, Riijärvi"),
    ("\ufeff", "utf-16-le", "Kőszeg, Riijärvi"),
    ("\ufeff", "utf-16-be", "Kőszeg, Riijärvi"),
    ("", "cp1250", "Kőszeg, Riijärvi"),
    ("", "cp1252", "Åbo, Riijärvi"),
]


@pytest.mark.parametrize("kind", FILES)
def test_each_choice_of_notepad(tmp_path, kind):
    text, loaded = FILES[kind]
    for mark, encoding, name in SAVED:
        saved = (mark + text.replace("NAME", name).replace("\n", "\r\n")).encode(encoding)
        assert loaded(write(tmp_path / "file.toml", saved)) == name


def test_another_code_page_is_not_guessed(tmp_path):
    path = write(tmp_path / "site.toml", FILES["site"][0].replace("NAME", "Łódź").encode("cp1250"))
    with pytest.raises(psdk.PsdkError, match=r"site\.toml:10: .*save the file as UTF-8"):
        Site.load(path)


def test_a_name_with_separate_accents_is_the_line_of_the_log(db, tmp_path):
    name = unicodedata.normalize("NFD", "Kőszeg")
    site = write(tmp_path / "site.toml", SITE.replace("TA.occupied", name))
    ingest(db, log(tmp_path / "log.csv", f"08:00,{name},ACTIVE"), site=site)
    with psdk.open(db) as centre:
        assert centre.state().elements["TA"]["state"] == "occupied"


def test_a_rule_file_that_got_the_ending_txt_is_not_passed_over(tmp_path):
    write(tmp_path / "keys.toml.txt", RULE)
    with pytest.raises(psdk.PsdkError, match=r"rename it to keys\.toml,"):
        rulebook.read_folder(tmp_path)
