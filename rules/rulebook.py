"""The rules in force: where they come from, where they apply, and what a change would do."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TypedDict

import polars as pl

from psdk.errors import PsdkError, nearest
from psdk.model.document import read_text
from psdk.model.site.description import Site
from psdk.model.state.wiring import Wiring
from psdk.model.telegrams.codebook import Codebook
from psdk.records import BEGINNING

from . import testing
from .engine.engine import Engine
from .engine.planning import OFF
from .engine.state import FAILURES
from .language.facts import used_by
from .language.pack import BUILT_IN, Pack, built_in, texts_in
from .language.tuning import Tuned, tuning_problems

# Users' rule files by name. They travel as text, because a running centre may not see the folder.
Texts = Mapping[str, str]
# In the built-in files, a rule or a fact begins with its id and ends at an empty line.
_BUILT_IN_TABLE = re.compile(r'^\[\[(rule|fact)\]\]\nid = "(.+)"\n(?:.+\n)*', re.MULTILINE)


class RuleHealth(TypedDict):
    rule: str
    severity: str
    # "ok", "failed", "off", or "idle" if it has nothing to judge here.
    health: str
    why: str | None
    # How many subjects it applies to, unless any line may turn up.
    subjects: int | None
    not_applied: dict[str, str]
    numbers: dict[str, float]
    file: str | None


def read_folder(folder: Path | None) -> Texts | None:
    """Reads and checks a folder's rule files, so that mistakes show before a store is opened."""
    if folder is None:
        return None
    texts = texts_in(folder)
    pack_of(texts)
    return texts


def pack_of(texts: Texts | None, otherwise: Pack | None = None) -> Pack:
    return (otherwise or built_in()) if texts is None else _with_files(tuple(texts.items()))


@lru_cache(4)
def _with_files(texts: tuple[tuple[str, str], ...]) -> Pack:
    return built_in().with_files(dict(texts))


def built_in_source(names: Sequence[str]) -> str:
    """The text of some built-in rules, and then that of all the facts that they use."""
    pack = built_in()
    for name in (name for name in names if name not in pack.rules):
        raise PsdkError(f"there is no built-in rule {name!r}{nearest(name, pack.rules)}")
    blocks = (block for name in names for block in pack.rules[name].blocks.values())
    conditions = [condition for block in blocks for _, condition in block.conditions()]
    wanted = [("rule", name) for name in dict.fromkeys(names)]
    wanted += [("fact", defined.fact.id) for defined in used_by(conditions, pack.visible_facts)]
    tables = {
        (table[1], table[2]): table[0]
        for text in texts_in(BUILT_IN).values()
        for table in _BUILT_IN_TABLE.finditer(text)
    }
    return "\n".join(tables[key] for key in wanted)


class Folder:
    """A folder of rules that may be edited while they run."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._texts = read_folder(path)
        self.pack = self._newest = pack_of(self._texts)
        self.trouble: str | None = None

    @property
    def texts(self) -> Texts:
        return self._texts or {}

    def fall_back_on(self, pack: Pack | None) -> None:
        """Puts a pack in place of the built-in rules, unless there is a folder."""
        if pack and self._path is None:
            self.pack = self._newest = pack

    def changed(self) -> Pack | None:
        """The new rules, if there are any and they are sound."""
        try:
            texts = texts_in(self._path) if self._path else None
            if texts != self._texts:
                self._texts, self._newest = texts, pack_of(texts)
        except PsdkError as error:
            self.trouble = f"The previous rules stay in force: {error}"
            return None
        self.trouble = None
        return self._newest if self._newest.fingerprint != self.pack.fingerprint else None


def tuning_warnings(
    site: Site, pack: Pack, outcome: str = "is partly or wholly ignored"
) -> Iterator[str]:
    for where, why in tuning_problems(site, pack):
        name = site.rule[int(where[1])].id
        yield f"The site's [[rule]] for {name} {outcome}: {why}"


def health_on(site: Site, codebook: Codebook | None, pack: Pack) -> list[RuleHealth]:
    codebooks = [(BEGINNING, codebook)] if codebook else []
    engine = Engine(pack, [(BEGINNING, site)], site.line_names(), codebooks)
    return health(engine, pack, FAILURES.to_frame(), None)


def health(
    engine: Engine,
    pack: Pack,
    failures: pl.DataFrame,
    lines: Sequence[str] | None,
    wiring: Wiring | None = None,
) -> list[RuleHealth]:
    """Each rule's health, by default on the newest site. `failures` have their time as text."""
    wiring = wiring or engine.model.wirings[-1]
    plan = engine.rules_on(wiring).plan
    failed = {rule: f"last at {time}: {error}" for rule, time, error, _ in failures.iter_rows()}
    lacks = engine.rules_on(wiring).lacks()
    rows = []
    for name, rule in pack.rules.items():
        tuned = Tuned(rule, wiring.site.rule, wiring.site.site.validity_timeout_ms)
        reasons = {subject: OFF for subject, own in tuned.special.items() if not own.enabled}
        count, why, error = None, lacks.get(name), failed.get(name)
        if coverage := plan.coverage.get(name):
            reasons, count, error = (
                dict(coverage.reasons),
                len(coverage.applies),
                error or coverage.error,
            )
            if lines is not None:
                absent = (line for line in sorted(coverage.lines) if line not in lines)
                reasons |= {line: f"the store has no line {line}" for line in absent}
            if not count and not reasons:
                why = f"the site has no {' or '.join(rule.each or ())}"
                why = "no codebook reports any object" if rule.each == ["object"] else why
        state = "idle" if why or count == 0 else "ok"
        if not any(settings.enabled for settings in (tuned.usual, *tuned.special.values())):
            state, why = "off", OFF
        elif error:
            state, why = "failed", error
        rows.append(
            RuleHealth(
                rule=name,
                severity=tuned.usual.severity or rule.severity,
                health=state,
                why=why or _summary(reasons),
                subjects=count,
                not_applied=reasons,
                numbers={key: tuned.usual.numbers[key] for key in rule.numbers},
                file=pack.origins.get(name),
            )
        )
    return rows


def _summary(reasons: Mapping[str, str]) -> str | None:
    if not reasons:
        return None
    [(first, _)] = Counter(reasons.values()).most_common(1)
    return f"not for {len(reasons)}: {first}{', ...' if len(set(reasons.values())) > 1 else ''}"


def compared(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """The findings that only one run has, and both forms of those that differ."""
    same = ("rule", "subject", "start")
    told = [*same, "severity", "raised", "end", "caused_by"]
    gone, new = (
        left.join(right, on=told, how="anti", nulls_equal=True)
        for left, right in ((before, after), (after, before))
    )
    parts = (
        (gone.join(new, on=same, how="anti"), "removed"),
        (gone.join(new, on=same, how="semi"), "was"),
        (new.join(gone, on=same, how="semi"), "becomes"),
        (new.join(gone, on=same, how="anti"), "added"),
    )
    rows = pl.concat(part.select(pl.lit(word).alias("change"), pl.all()) for part, word in parts)
    return rows.sort("start", "rule", "subject", maintain_order=True)


def with_tunings(text: str, origin: str, pack: Pack) -> Site:
    site = Site.parse(text, origin)
    if warnings := list(tuning_warnings(site, pack, "cannot be tried")):
        raise PsdkError(f"{origin}: " + "\n".join(warnings))
    return site


def site_text(path: str | None) -> tuple[str, str] | None:
    return None if path is None else (read_text(Path(path)), path)


def run_tests(folder: Path | None, paths: Sequence[Path]) -> pl.DataFrame:
    """Runs rule tests: by default those in the folder's `tests`, or else the built-in ones."""
    pack = pack_of(read_folder(folder))
    files: list[Path] = []
    for path in paths or [(folder or BUILT_IN) / "tests"]:
        files += [path] if path.is_file() else map(Path, texts_in(path))
    loaded, errors = [], []
    for file in files:
        try:
            loaded.append((file, testing.load_tests(file, pack)))
        except PsdkError as error:
            errors.append(str(error))
    if errors or not files:
        raise PsdkError("\n".join(dict.fromkeys(errors)) or "there are no .toml files with tests")
    rows = []
    for file, bench in loaded:
        for test in bench.tests.test:
            wrong = testing.differences(test, *testing.played(bench, test, pack))
            rows.append((file.name, test.rule[0], test.name, not wrong, "; ".join(wrong) or None))
    schema = {"file": pl.String, "rule": pl.String, "test": pl.String, "passed": pl.Boolean}
    return pl.DataFrame(rows, schema | {"differences": pl.String}, orient="row")
