"""The words of wiring lists and line names, in English, German, Hungarian and Finnish."""

import re
from typing import NamedTuple

from psdk.drafting.wiring_lists.draft import Role
from psdk.ingest.tabular.words import LINE_HEADINGS, each_of
from psdk.ingest.tabular.words import folded as folded
from psdk.model.state.meaning import KINDS


def _by_word(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in each_of(words)}


# Where two columns could be the same thing, the earlier word wins.
COLUMNS = _by_word(
    {
        "line": LINE_HEADINGS,
        "element": "element, element id, object, object id, equipment, device, asset, Objekt, "
        "Anlage, elem, objektum, berendezés, elementti, kohde, laite, element name, object name, "
        "elem neve, objektum neve, elementin nimi, elementin tunnus",
        "kind": "kind, element kind, element type, object type, equipment type, Elementart, "
        "Elementtyp, Objektart, Objekttyp, elemtípus, elem típusa, elementin tyyppi, type, Art, "
        "Typ, típus, fajta, tyyppi, laji",
        "information": "information, info, meaning, function, indication, Meldung, Bedeutung, "
        "Funktion, információ, jelentés, funkció, visszajelentés, tieto, ilmaisu, merkitys, "
        "toiminto, state, status, Zustand, állapot, tila",
        "polarity": "polarity, sense, logic, active level, contact, contact type, wiring, "
        "Polarität, Logik, Kontakt, Kontaktart, polaritás, logika, érintkező, napaisuus, "
        "polariteetti, logiikka, kosketin",
        "role": "pair role, role, pair, pairing, pair type, Paarrolle, Rolle, Paar, párszerep, "
        "szerep, pár, parirooli, rooli, pari",
        "inverted": "inverted, invert, negated, invertiert, negiert, invertált, negált, "
        "käänteinen, invertoitu",
        "rack": "rack, cabinet, cubicle, Gestell, Schrank, Baugruppenträger, Rahmen, keret, "
        "szekrény, állvány, kehikko, kaappi, teline, räkki",
        "module": "module, input module, card, board, Modul, Baugruppe, Karte, kártya, moduuli, "
        "kortti, slot, Steckplatz",
        "channel": "channel, Kanal, csatorna, kanava",
        "description": "description, Beschreibung, Bezeichnung, leírás, megnevezés, kuvaus, "
        "selite, text",
    }
)

KIND_WORDS = _by_word(
    {
        "section": "section, track, track section, track circuit, axle counter, TC, Abschnitt, "
        "Gleis, Gleisabschnitt, Gleisfreimeldung, Freimeldeabschnitt, Gleisstromkreis, Achszähler, "
        "szakasz, vágány, vágányszakasz, sínáramkör, tengelyszámláló, osuus, raideosuus, raide, "
        "raidevirtapiiri, akselinlaskija",
        "point": "point, points, switch, turnout, Weiche, váltó, kitérő, vaihde",
        "derailer": "derailer, derail, Gleissperre, kisiklasztó, kisiklasztó saru, raiteensulku",
        "signal": "signal, main signal, shunting signal, Hauptsignal, Sperrsignal, Rangiersignal, "
        "jelző, főjelző, tolatásjelző, opastin, pääopastin, raideopastin",
        "crossing": "crossing, level crossing, LX, Bahnübergang, BÜ, sorompó, útátjáró, "
        "tasoristeys",
        "key_lock": "key lock, Schlüsselsperre, kulcsszekrény, kulcszár, avainsalpalaite",
        "button": "button, push button, Taste, nyomógomb, gomb, painike",
        "counter": "counter, Zähler, Zählwerk, számláló, laskuri",
        "route_relay": "route relay, Fahrstraßenrelais, vágányúti jelfogó, kulkutierele",
        "approval": "approval, Zustimmung, hozzájárulás, suostumus",
        "indication": "indication, Melder, Meldung, visszajelentés, ilmaisu",
        "block": "block, line block, Streckenblock, térköz, menetirány, suojastus, linjasuojastus",
        "route": "route, Fahrstraße, vágányút, kulkutie",
        "through_working": "through working, Selbststellbetrieb, Durchleitbetrieb, önműködő üzem",
    }
)

_LOCKED = "verschlossen, verriegelt, festgelegt, lezárva, lezárt, reteszelve, lukittu"
_UNLOCKED = "unlocked, entriegelt, lukitsematon"
# Besides each information's own name. A leading "!" gives the words for its opposite.
_INFORMATION = {
    "section": {
        "clear": "free, vacant, unoccupied, frei, szabad, vapaa, TPR, TPPR, TR",
        "!clear": "occupied, occ, besetzt, belegt, foglalt, varattu",
    },
    "point": {
        "left": "L, links, Linkslage, bal, balra, vasen",
        "right": "R, rechts, Rechtslage, jobb, jobbra, oikea",
    },
    "derailer": {"on": "aufgelegt, kiskoilla", "off": "abgelegt, pois kiskoilta"},
    "crossing": {
        "closed": "down, lowered, geschlossen, zu, csukva, zárva, suljettu, kiinni, alhaalla",
        "open": "up, raised, offen, auf, nyitva, auki, ylhäällä",
        "warning": "Warnung, figyelmeztetés, varoitus, hälytys",
    },
    "signal": {
        "proceed": "green, G, clear, off, Fahrt, grün, szabad, zöld, aja, vihreä, HR, HPR",
        "stop": "red, R, danger, on, Halt, rot, Hp0, megállj, vörös, seis, punainen, RGKR, RGPR, "
        "RECR",
        "shunt": "shunting, Rangierfahrt, Sh1, tolatás, vaihtotyö",
        "call_on": "calling on, Ersatzsignal, Zs1, hívó, hívójelzés",
        "main_filament": "Hauptfaden, főszál, päälanka",
        "distant_lit": "Vorsignal, előjelző, esiopastin",
    },
    "key_lock": {"released": "freigegeben, feloldva, vapautettu"},
    "button": {
        "pressed": "gedrückt, betätigt, nyomva, megnyomva, painettu",
        "!pressed": "released",
    },
    "counter": {"!off_rest": "at rest, Grundstellung, alapállás, perusasento"},
    "route_relay": {"!off_rest": "at rest, Grundstellung, alapállás, perusasento"},
    "approval": {"given": "erteilt, megadva, annettu", "!given": "withheld"},
    "indication": {"on": "ein, be, päällä", "!on": "off, aus, ki, pois"},
    "block": {"at_rest": "Grundstellung, alapállás, perusasento"},
    "route": {"aux_release": "aux, Hilfsauflösung, kényszeroldás, hätävarainen purku"},
    "through_working": {"on": "ein, be, päällä"},
}
# These say which leg is the usual one, and not on which side it lies.
_NORMAL = "normal, N, plus, NWKR, NWKPR, NKR, Pluslage, egyenes, suora"
_REVERSE = "reverse, minus, RWKR, RWKPR, RKR, Minuslage, kitérő, poikkeava"
SIDELESS = {*each_of(_NORMAL), *each_of(_REVERSE)}
# In a name, these mean too many things to be trusted without a second line that fits.
WEAK = {
    *each_of("L, R, N, G, normal, reverse, plus, minus, red, green, rot, grün, danger, HR, be, ki")
}


class Meaning(NamedTuple):
    information: str
    opposite: bool


def _meanings(kind: str) -> dict[str, Meaning]:
    own = KINDS[kind].deciding + KINDS[kind].other
    tables = [{name: name for name in own}, _INFORMATION[kind]]
    if "locked" in own:
        tables.append({"locked": _LOCKED, "!locked": _UNLOCKED})
    if kind == "point":
        tables.append({"left": _NORMAL, "right": _REVERSE})
    return {
        word: Meaning(name.removeprefix("!"), name[0] == "!")
        for table in tables
        for word, name in _by_word(table).items()
    }


MEANINGS = {kind: _meanings(kind) for kind in _INFORMATION}
INFORMATION_WORDS = {word for meanings in MEANINGS.values() for word in meanings}

_ROLES = {
    "direct, normal, positive, pos, true, high, active high, 1, non inverted, not inverted, "
    "direkt, positiv, nicht invertiert, egyenes, ponált, pozitív, suora, normaali": Role(False),
    "inverted, inverse, inv, negated, negative, neg, false, low, active low, 0, invertiert, "
    "invers, negiert, negativ, invertált, negált, fordított, inverz, käänteinen, "
    "invertoitu": Role(True),
    "antivalent, antivalens, antivalentti, complementary": Role(form="antivalent"),
    "valent, equivalent, äquivalent, valens, ekvivalens, valentti": Role(form="valent"),
    "a, first": Role(side=0),
    "b, second, 2": Role(side=1),
    "single, pair, einzeln, Paar, pár, pari": Role(),
}
_MAKE = "NO, normally open, make, front, Schließer, záró, munkaérintkező, sulkeutuva"
_BREAK = "NC, normally closed, break, back, Öffner, bontó, nyugalmi érintkező, avautuva"
# These tell how the contact follows its relay, and not how the relay follows the railway.
CONTACT_TYPES = {*each_of(_MAKE), *each_of(_BREAK)}
ROLES = {
    word: role
    for words, role in (_ROLES | {_MAKE: Role(False), _BREAK: Role(True)}).items()
    for word in each_of(words)
}
_SIGNS = {"+": "direct", "-": "inverted", "!": "inverted", "\u2212": "inverted"}
YES = each_of("yes, y, x, true, 1, ja, j, wahr, igen, i, igaz, kyllä, k, tosi")
NO = ["", *each_of("no, n, false, 0, nein, falsch, nem, hamis, ei, epätosi")]
SPARE = each_of("spare, unused, not used, Reserve, unbenutzt, tartalék, vara, varalla")
NEGATIONS = each_of("not, no, non, inv, nicht, kein, keine, nem, nincs, ei")


def role_words(cell: str) -> list[str] | None:
    """The keys of ROLES in a cell such as "antivalent (A)", or None if it has anything else."""
    cell = _SIGNS.get(cell, cell)
    whole = folded(cell) in ROLES
    parts = [folded(part) for part in ([cell] if whole else re.findall(r"[^\W_]+", cell))]
    if (cell and not parts) or any(part not in ROLES for part in parts):
        return None
    # Beside another word, "1" is the first of a pair rather than a level.
    return ["a" if part == "1" and not whole else part for part in parts]
