"""Turns the one or two contacts that carry a piece of information into its wiring."""

from psdk.drafting.wiring_lists.behaviour import Behaviour
from psdk.drafting.wiring_lists.draft import Contact, Draft, Wired
from psdk.drafting.wiring_lists.words import MEANINGS
from psdk.model.site.tables import Input
from psdk.model.state.meaning import Form


def wire(contacts: list[Contact], information: str, log: Behaviour, draft: Draft) -> Wired | None:
    """The wiring of the contacts, or None if they have none. The draft then says why."""
    if len(contacts) == 1:
        return _single(contacts[0], information, draft)
    if len(contacts) == 2 and contacts[0].line != contacts[1].line:
        return _pair(sorted(contacts, key=_place_in_pair), information, log, draft)
    refuse = draft.leave_out if any(contact.guesses for contact in contacts) else draft.reject
    lines = ", ".join(repr(contact.line) for contact in contacts[:6])
    refuse(contacts, f"{information} takes one line or a pair, and has {len(contacts)}: {lines}")
    return None


def _side(contact: Contact) -> int | None:
    return contact.named_side if contact.role.side is None else contact.role.side


def _place_in_pair(contact: Contact) -> int:
    return {0: 0, None: 1, 1: 2}[_side(contact)]


def _says_opposite(contact: Contact) -> bool:
    """Whether a contact's word means the opposite, as "occupied" does for "clear"."""
    return bool(contact.word) and MEANINGS[contact.kind][contact.word].opposite


def _inverted(contact: Contact) -> bool:
    return _says_opposite(contact) != bool(contact.role.inverted)


def _polarity_guess(contact: Contact, information: str) -> str:
    level = "PASSIVE" if _inverted(contact) else "ACTIVE"
    return f"{contact.line!r} is {level} when {information} is true"


def _single(contact: Contact, information: str, draft: Draft) -> Wired | None:
    role, guesses = contact.role, list(contact.guesses)
    if role.form or role.side == 1 or (role.side == 0 and role.inverted is None):
        draft.reject([contact], f"{contact.line!r} is one of a pair, and has no partner")
        return None
    if role.inverted is None:
        if contact.named_side is not None:
            draft.leave_out([contact], "it is named as one of a pair, and has no partner")
            return None
        guesses.append(_polarity_guess(contact, information))
    form: Form = "inverted" if _inverted(contact) else "direct"
    return Wired(Input(form, (contact.line,)), [contact], guesses)


def _pair(contacts: list[Contact], information: str, log: Behaviour, draft: Draft) -> Wired | None:
    first, second = contacts
    both = f"{first.line!r} and {second.line!r}"
    forms = {contact.role.form for contact in contacts if contact.role.form}
    levels = [contact for contact in contacts if contact.role.inverted is not None]
    guesses = [*first.guesses, *second.guesses]
    unlike = _inverted(first) != _inverted(second)
    sided = _side(first) != _side(second)
    same_role = first.role.side is not None and not sided and forms != {"valent"}
    levels_cancel = len(levels) == 2 and first.role.inverted != second.role.inverted and not unlike
    contradicted = (forms == {"valent"} and unlike) or (forms == {"antivalent"} and levels_cancel)
    if len(forms) > 1 or same_role or contradicted:
        draft.reject(contacts, f"the roles of {both} do not make a pair")
        return None

    form: Form
    seen = log.relation(first.line, second.line)
    if seen and (not seen.is_pair or (unlike and seen.form == "valent")):
        draft.leave_out(contacts, f"{both} are named as a pair, but the log has them mostly {seen}")
        return None
    if forms:
        [form] = forms
    elif seen:
        form = seen.form
        if not seen.together:
            guesses.append(f"the pair is {form}")
    elif len(levels) == 2 and (unlike or first.role.side is None):
        form = "antivalent" if unlike else "valent"
        if not unlike:
            guesses.append("two lines of one polarity are a valent pair")
    elif unlike or sided:
        form = "antivalent"
        guesses.append("the pair is antivalent")
    else:
        draft.leave_out(contacts, f"{both} both give {information}, and neither has a pair role")
        return None

    # One line's polarity settles the other's. A polarity that both share is that of the pair.
    anchor = levels[0] if levels else first
    placed = form == "valent" or unlike or (first.role.side, second.role.side) != (None, None)
    # "Direct" on the second line alone may be meant of the pair, or of that line.
    lone = len(levels) == 1 and (anchor is first or anchor.role.inverted or form == "valent")
    if not (lone or (placed and len(levels) != 1 and (levels or forms))):
        guesses.append(_polarity_guess(anchor, information))
    if form == "valent" and _inverted(anchor):
        draft.leave_out(contacts, f"{both} are an inverted valent pair, which cannot be written")
        return None
    if form == "antivalent" and _inverted(anchor) == (anchor is first):
        first, second = second, first
    return Wired(Input(form, (first.line, second.line)), contacts, guesses, str(seen or ""))
