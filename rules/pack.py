"""Rule files."""

from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path
from string import Formatter
from typing import Literal

from pydantic import Field

from psdk.errors import nearest
from psdk.model.document import Document, Name, Problem, Table, Where, repeated

from .blocks import Held, Repeated
from .conditions import CONDITIONS, EVENTS


class Verdict(Table):
    severity: Literal["note", "fault", "malfunction"]
    message: str


class Rule(Verdict):
    id: Name
    held: Held | None = None
    repeated: Repeated | None = None
    explains: list[Name] = Field(default_factory=list)
    # The verdict while voting masks every part that is in trouble.
    masked: Verdict | None = None

    @property
    def block(self) -> Held | Repeated:
        block = self.held or self.repeated
        assert block is not None
        return block

    def problems(self, where: Where, rule_ids: list[str]) -> Iterator[Problem]:
        if (self.held is None) == (self.repeated is None):
            yield where, "needs exactly one of held and repeated"
            return
        references = [(("explains",), name, rule_ids) for name in self.explains]
        named: list[tuple[Where, str, list[str]]] = [*references]
        if self.held:
            named.append((("held", "condition"), self.held.condition, list(CONDITIONS)))
        if self.repeated:
            named.append((("repeated", "event"), self.repeated.event, list(EVENTS)))
        fields = ["subject", "parts", *type(self.block).model_fields]
        for verdict in filter(None, (self, self.masked)):
            for _, field, _, _ in Formatter().parse(verdict.message):
                if field is not None:
                    named.append((("message",), field, fields))
        for keys, name, known in named:
            if name not in known:
                yield (*where, *keys), f"{name!r} is not known{nearest(name, known)}"


class Pack(Document):
    rule: list[Rule]

    def problems(self) -> Iterator[Problem]:
        ids = [each.id for each in self.rule]
        yield from repeated("rule", ids)
        for index, rule in enumerate(self.rule):
            yield from rule.problems(("rule", index), ids)

    @property
    def fingerprint(self) -> str:
        """Changes when the rules do, so that their stored results are not used again."""
        return sha256(self.model_dump_json().encode()).hexdigest()


@cache
def built_in() -> Pack:
    return Pack.load(Path(__file__).with_name("vitality.toml"))
