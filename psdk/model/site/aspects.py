"""A signal's named aspects: the inputs that follow from them, and which one is shown or called."""

from collections.abc import Sequence
from typing import Literal

from psdk.model.document import Name, Table
from psdk.model.site.inputs import Input, WrittenInput, combined
from psdk.model.state.picture import Picture

Meaning = Literal["stop", "proceed", "shunt", "call_on"]
MOST_ASPECTS = 32


class Aspect(Table):
    name: Name
    # By default the first aspect means stop, and the others proceed.
    means: Meaning | None = None
    called: WrittenInput | None = None
    proved: WrittenInput | None = None

    @property
    def called_input(self) -> str:
        """The name of the information that says that this aspect is called."""
        return f"{self.name} called"

    @property
    def proved_input(self) -> str:
        return f"{self.name} proved"

    @property
    def shown_input(self) -> str | None:
        """The name of the best wired evidence that the signal shows this aspect."""
        return self.proved_input if self.proved else self.called_input if self.called else None


def meaning(aspects: Sequence[Aspect], state: str) -> list[Aspect]:
    """The aspects that stand for one state of the signal, the least permissive first."""
    return [
        aspect
        for index, aspect in enumerate(aspects)
        if (aspect.means or ("proceed" if index else "stop")) == state
    ]


def own_inputs(aspects: Sequence[Aspect]) -> dict[str, Input]:
    """Each aspect's call and proving, under the names of their information."""
    return {
        name: wired
        for aspect in aspects
        for name, wired in (
            (aspect.called_input, aspect.called),
            (aspect.proved_input, aspect.proved),
        )
        if wired
    }


def derived_inputs(aspects: Sequence[Aspect], called: Input | None) -> dict[str, Input]:
    """The inputs that decide a signal's state. `called` is the signal's written `called` input.

    A lamp that is not logged must not make the signal look dark, or at stop.
    """
    inputs = {}
    clear = meaning(aspects, "proceed")
    if calls := [called] if called else [aspect.called for aspect in clear if aspect.called]:
        inputs["called"] = combined("any", calls)
    lamps = [aspect.proved for aspect in clear if aspect.proved]
    reds = [aspect.proved for aspect in meaning(aspects, "stop") if aspect.proved]
    if lamps and len(lamps) == len(clear):
        inputs["proceed"] = combined("any", lamps)
    elif calls:
        inputs["proceed"] = inputs["called"]
    elif reds and combined("any", reds).can_be_negated:
        inputs["proceed"] = combined("any", reds).negated()
    if reds:
        inputs["stop"] = combined("any", reds)
    for state in ("shunt", "call_on"):
        wired = (aspect.proved or aspect.called for aspect in meaning(aspects, state))
        if known := [wiring for wiring in wired if wiring]:
            inputs[state] = combined("any", known)
    return inputs


def shown(signal: str, aspects: Sequence[Aspect], picture: Picture) -> str | None:
    """The most permissive aspect that is proved. None while the signal is dark or in doubt."""
    candidates = meaning(aspects, picture.state(signal) or "")
    if len(candidates) == 1:
        return candidates[0].name
    for aspect in reversed(candidates):
        value = picture.value(signal, aspect.shown_input or "")
        if value == "true":
            return aspect.name
        if value == "unknown":
            return None
    unwired = [aspect.name for aspect in candidates if not aspect.shown_input]
    return unwired[0] if len(unwired) == 1 else None


def called(signal: str, aspects: Sequence[Aspect], picture: Picture) -> str | None:
    """The most permissive aspect that is called. None if its relays are not wired, or in doubt."""
    wired = (aspect for aspect in aspects if aspect.called)
    values = [(aspect.name, picture.value(signal, aspect.called_input)) for aspect in wired]
    for name, value in reversed(values):
        if value != "false":
            return name if value == "true" else None
    stops = meaning(aspects, "stop")
    return stops[0].name if values and stops else None
