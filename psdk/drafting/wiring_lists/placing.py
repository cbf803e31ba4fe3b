"""Gives each contact its element, kind and information, by guessing whatever was not stated."""

from collections import Counter, defaultdict

from psdk.drafting.wiring_lists.behaviour import Behaviour
from psdk.drafting.wiring_lists.draft import Contact, Draft, DraftElement, Wired
from psdk.drafting.wiring_lists.names import kind_by_prefix, read_name
from psdk.drafting.wiring_lists.pairing import wire
from psdk.drafting.wiring_lists.rows import no_such_information
from psdk.drafting.wiring_lists.words import MEANINGS, SIDELESS, WEAK
from psdk.model.site.mistakes import opposite
from psdk.model.state.meaning import KINDS

# The kinds that one piece of information is enough to suggest, the likeliest first.
_BY_ONE_WORD = (
    "section",
    "indication",
    "signal",
    "point",
    "button",
    "counter",
    "approval",
    "route",
)
# Routes and points have these too, so by themselves they do not suggest the kind.
_SHARED = {
    "section": {"locked"},
    "signal": {"called", "lit", "locked", "checked", "requested", "timer", "stick", "aux_release"},
}
_EXCLUSIVE = (("left", "right"), ("on", "off"), ("closed", "open"), ("proceed", "stop"))
_UNKNOWN_PAIR = "what this pair stands for is not known, so it is a plain indication"


def place(contacts: list[Contact], log: Behaviour, draft: Draft) -> None:
    for contact in contacts:
        if contact.line.startswith("!"):
            draft.leave_out([contact], "a site file cannot wire a line whose name begins with '!'")
    contacts = [contact for contact in contacts if not contact.line.startswith("!")]
    by_element = defaultdict(list)
    for contact in contacts:
        _read_its_name(contact)
        by_element[contact.element].append(contact)
    draft.leave_out(by_element.pop("", []), "no element is given, and its name suggests none")
    for name, own in by_element.items():
        _find_kinds(name, own)
        for kind in dict.fromkeys(contact.kind for contact in own):
            _add_element(name, kind, [use for use in own if use.kind == kind], log, draft)
    _pair_by_behaviour(log, draft)
    _wire_lines_once(draft)
    draft.elements = [element for element in draft.elements if element.inputs]
    _make_ids_unique(draft.elements)
    for element in draft.elements:
        _doubt_polarity(element, log)
        for wired in element.inputs.values():
            for line in wired.input.lines:
                draft.unplaced.pop(line, None)


def _read_its_name(contact: Contact) -> None:
    reading, source = read_name(contact.line), "name"
    contact.named_side = reading.side
    if not reading and (described := read_name(contact.description)).word:
        reading, source = described, "description"
    if not contact.element and (reading or contact.kind or contact.word):
        contact.element = "".join(letter for letter in reading.stem if letter >= " ").strip()
        contact.element_guesses.append(f"the id, from a line's {source}")
    fits = not contact.kind or reading.word in MEANINGS[contact.kind]
    if reading.word and not contact.word and fits:
        contact.word = reading.word
        contact.guesses.append(f"the information, from the {source}")


def _find_kinds(element: str, contacts: list[Contact]) -> None:
    stated = list(dict.fromkeys(contact.kind for contact in contacts if contact.kind))
    for contact in contacts:
        fitting = [known for known in stated if not contact.word or contact.word in MEANINGS[known]]
        if not contact.kind and (len(fitting) == 1 or len(stated) == 1):
            contact.kind = (fitting or stated)[0]
    # One name may serve two elements, as a point and the section in which it lies.
    while kind := _likeliest(element, [contact.word for contact in contacts if not contact.kind]):
        for contact in contacts:
            if not contact.kind and contact.word in MEANINGS[kind]:
                contact.kind = kind
                contact.element_guesses.append("the kind, from its information")
    bare = [contact for contact in contacts if not contact.kind and not contact.word]
    sides = {use.named_side if use.role.side is None else use.role.side for use in bare}
    if len(bare) == 2 and (sides == {0, 1} or all(contact.role.form for contact in bare)):
        section = kind_by_prefix(element) == "section"
        for contact in bare:
            contact.kind = "section" if section else "indication"
            contact.element_guesses.append("the kind, from the id" if section else _UNKNOWN_PAIR)


def _likeliest(element: str, words: list[str]) -> str | None:
    """The kind that explains the most of these words, if it explains enough."""
    hinted, scores = kind_by_prefix(element), {}
    for kind, meanings in MEANINGS.items():
        known = [word for word in words if word in meanings]
        if kind == "signal":
            known = [word for word in known if word not in ("on", "off")]
        told = {meanings[word].information for word in known}
        if told <= _SHARED.get(kind, set()):
            continue
        if kind == "derailer":
            # A pump, too, is on or off.
            enough = len(told) == 3 or (kind == hinted and bool(told))
        elif kind == "crossing":
            enough = kind == hinted or len({*known} - {"up", "down"}) > 1
        else:
            sure = any(word not in WEAK for word in known) and told != {"locked"}
            enough = len(told) > 1 or (kind in _BY_ONE_WORD and sure)
        if told and enough:
            rank = _BY_ONE_WORD.index(kind) if kind in _BY_ONE_WORD else len(_BY_ONE_WORD)
            scores[kind] = len(told), kind == hinted, -rank
    return max(scores, key=scores.__getitem__, default=None)


def _add_element(
    name: str, kind: str, contacts: list[Contact], log: Behaviour, draft: Draft
) -> None:
    if not kind:
        draft.leave_out(contacts, f"nothing tells what kind of element {name!r} is")
        return
    groups = defaultdict(list)
    deciding, wordless = KINDS[kind].deciding, not any(contact.word for contact in contacts)
    for contact in contacts:
        if contact.word in MEANINGS[kind]:
            information = MEANINGS[kind][contact.word].information
            groups[information].append(contact)
            if kind == "point" and contact.word in SIDELESS:
                contact.guesses.append("normal is left and reverse is right")
        elif contact.word:
            refuse = draft.leave_out if contact.guesses else draft.reject
            refuse([contact], no_such_information(kind, contact.word))
        elif wordless and len(deciding) == 1:
            groups[deciding[0]].append(contact)
            contact.guesses.append(f"the information is {deciding[0]}")
        else:
            draft.leave_out([contact], f"nothing tells what it says of {kind} {name!r}")
    element = DraftElement(name, kind)
    for information, group in groups.items():
        if wired := wire(group, information, log, draft):
            element.inputs[information] = wired
            element.guesses += [guess for contact in group for guess in contact.element_guesses]
    draft.elements.append(element)


def _pair_by_behaviour(log: Behaviour, draft: Draft) -> None:
    opposites = log.opposites(line for line in draft.unplaced if line[0] != "!")
    for line, partners in opposites.items():
        if len(partners) > 1 or opposites.get(partners[0]) != [line]:
            draft.unplaced[line] += f"; it is always opposite to {partners[0]!r}, among others"
        elif line < partners[0]:
            pair = [
                Contact(name, kind="indication", named_side=n)
                for n, name in enumerate((line, *partners))
            ]
            if wired := wire(pair, "on", log, draft):
                wired.guesses.insert(0, "these lines are a pair, as only the log suggests")
                draft.elements.append(
                    DraftElement(line, "indication", {"on": wired}, [_UNKNOWN_PAIR])
                )


def _wire_lines_once(draft: Draft) -> None:
    """Reject both uses of a line that is used twice, unless it is a changeover contact."""
    uses: dict[str, list[tuple[DraftElement, str, Wired]]] = defaultdict(list)
    for element in draft.elements:
        for information, wired in element.inputs.items():
            for line in wired.input.lines:
                uses[line].append((element, information, wired))
    for line, used in uses.items():
        (owner, _, first), (last_owner, _, last) = used[0], used[-1]
        changeover = len(used) == 2 and owner is last_owner and opposite(first.input, last.input)
        if len(used) > 1 and not changeover:
            places = " and ".join(f"{name} of {user.id!r}" for user, name, _ in used[:3])
            for element, information, wired in used:
                if element.inputs.pop(information, None):
                    draft.reject(wired.contacts, f"line {line!r} is wired to {places}")


def _make_ids_unique(elements: list[DraftElement]) -> None:
    counts = Counter(element.id for element in elements)
    taken = set(counts)
    for element in elements:
        if counts[element.id] > 1:
            element.guesses.append(f"{element.id!r} names several elements, so its kind is added")
            while element.id in taken:
                element.id += f" {element.kind}"
            taken.add(element.id)


def _doubt_polarity(element: DraftElement, log: Behaviour) -> None:
    """Mark a guessed polarity that the log makes unlikely. The log cannot prove one."""
    true_for = {}
    for information, wired in element.inputs.items():
        if (share := log.active_share(wired.input.lines[0])) is not None:
            true_for[information] = 1 - share if wired.input.form == "inverted" else share
    if true_for.get("clear", 1) < 0.5:
        element.inputs["clear"].guesses.append(
            f"DOUBTFUL, for it would be occupied for {1 - true_for['clear']:.0%} of the log"
        )
    for first, other in _EXCLUSIVE:
        if true_for.get(first, 0) + true_for.get(other, 0) > 1.1:
            for information in (first, other):
                element.inputs[information].guesses.append(
                    f"DOUBTFUL, for the log would have it {first} and {other} at once"
                )
