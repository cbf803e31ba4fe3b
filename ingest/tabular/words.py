"""The words of logs, in English, German, Hungarian and Finnish."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from psdk.records import ACTIVE, INVALID, PASSIVE, STATE_NAMES, UNKNOWN


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """A word without case, accents, spaces and punctuation, so "Schliesser" is "Schließer"."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold()))
    return re.sub(r"(?<=[aou])e", "", letters)


def each_of(words: str) -> list[str]:
    return [folded(word) for word in words.split(",")]


# Where two columns could be the same thing, the earlier word wins.
LINE_HEADINGS = (
    "line name, input name, line, lines, line id, input line, input, inputs, input id, "
    "tag, tag name, Eingangsname, Eingang, Leitung, Leitungsname, Meldeleitung, Datenpunkt, "
    "bemenet neve, bemenetnév, bemenet, vonal, vonal neve, vezeték, tulon nimi, tulo, "
    "sisääntulo, linja, linjan nimi, signal name, Signalname, jel neve, jelnév, "
    "signaalin nimi, relay name, Relaisname, jelfogó neve, releen nimi, "
    "name, név, nimi, signal, jel, signaali, relay, Relais, jelfogó, rele"
)
_HEADINGS = {
    "time": "timestamp, date time, date and time, time, event time, log time, time of day, ts, "
    "epoch, unix, Zeitstempel, Zeitpunkt, Datum Uhrzeit, Datum Zeit, Datum und Uhrzeit, Zeit, "
    "Uhrzeit, Ereigniszeit, Ortszeit, időbélyeg, időpont, dátum idő, dátum és idő, idő, "
    "aikaleima, ajankohta, aika, kellonaika, kello, klo, tapahtuma-aika",
    "date": "date, event date, log date, day, Datum, nap, päivämäärä, päiväys, päivä, pvm",
    "millis": "ms, msec, msecs, millis, millisec, millisecond, milliseconds, Millisekunde, "
    "Millisekunden, ezredmásodperc, millisekunti, millisekunnit",
    "line": LINE_HEADINGS + ", relay id, channel name, point name, variable, Kanalname, relé",
    "maybe line": "point, contact, element, object, item, id, Kontakt, Objekt, Bezeichnung, "
    "Meldung, megnevezés, objektum, elem, azonosító, tunnus, kohde, description, Beschreibung",
    "new state": "new state, new status, new value, to state, neuer Zustand, Zustand neu, "
    "neuer Wert, új állapot, új érték, uusi tila, uusi arvo",
    "state": "state, status, relay status, relay state, input state, input status, line state, "
    "current state, current status, value, level, Zustand, Wert, Pegel, állapot, státusz, érték, "
    "szint, tila, arvo, taso",
    "maybe state": "to, event, change, transition, edge, action, position, Ereignis, Änderung, "
    "Flanke, Stellung, esemény, változás, tapahtuma, muutos",
    "channel": "channel, Kanal, csatorna, kanava",
    "zone": "offset, zone, time zone, tz, Zeitzone, időzóna, aikavyöhyke",
    "place": "station, site, location, rack, cabinet, module, card, slot, logger, device, Bahnhof, "
    "Stellwerk, Ort, Gestell, Schrank, Modul, Baugruppe, Karte, állomás, keret, szekrény, kártya, "
    "asema, liikennepaikka, kaappi, moduuli, kortti",
    "note": "no, nr, number, index, row, record, seq, sequence, serial no, s no, sl no, sr no, "
    "lfd Nr, sorszám, nro, rivi, comment, comments, note, notes, remark, remarks, Bemerkung, "
    "Kommentar, megjegyzés, huomautus, kommentti, quality, Qualität, minőség, laatu",
}
_ROLES = {
    word: (role, rank)
    for role, words in _HEADINGS.items()
    for rank, word in enumerate(each_of(words))
}
_QUALIFIERS = each_of("utc, gmt, local, lokal, helyi, iso, unix, epoch, s, ms, us, ns, cet, eet")


class Heading(NamedTuple):
    role: str
    rank: int
    utc: bool


@lru_cache(maxsize=4096)
def heading(cell: str) -> Heading:
    """The role of a heading such as "Input (name)", "Zeit / Time" or "time_utc", if any."""
    cell = cell[:100]
    words = [folded(word) for word in re.findall(r"[A-Z]{2,}|[^\W_][^\W_A-Z]*", cell)]
    utc = bool({"utc", "gmt"} & set(words)) and not re.search(r"[+-]\s*0?[1-9]", cell)
    bare = "".join(word for word in words if word not in _QUALIFIERS)
    for spelling in (cell, *re.split(r"[/\n(\[]", cell)[:2]):
        if folded(spelling) in _ROLES and not (bare and folded(spelling) in _QUALIFIERS):
            return Heading(*_ROLES[folded(spelling)], utc)
    if bare in _ROLES and _ROLES[bare][0] in ("time", "date", "zone"):
        return Heading(*_ROLES[bare], utc)
    return Heading("time" if not bare and (utc or "epoch" in words) else "", 0, utc)


# Words such as "open" or "occupied" are left out: what they mean depends on the wiring.
_STATE_WORDS = {
    ACTIVE: "active, true, on, high, hi, h, up, pick-up, picked up, pick, picked, energised, "
    "energized, rising, yes, aktiv, wahr, ein, an, hoch, angezogen, Anzug, ja, aktív, igaz, be, "
    "bekapcsolva, bekapcsolt, magas, húz, húzott, húzva, meghúz, meghúzott, meghúzva, fel, fent, "
    "igen, aktiivinen, tosi, päällä, päälle, korkea, ylös, ylhäällä, vetää, vetänyt, "
    "vetäneenä, vedossa, kyllä",
    PASSIVE: "passive, inactive, false, off, low, lo, l, dn, down, drop, dropped, drop-out, "
    "drop-away, de-energised, de-energized, falling, no, passiv, inaktiv, falsch, aus, niedrig, "
    "tief, ab, abgefallen, Abfall, nein, passzív, inaktív, hamis, ki, kikapcsolva, kikapcsolt, "
    "alacsony, ejt, ejtett, ejtve, elejt, elejtett, elejtve, elengedett, le, lent, nem, "
    "passiivinen, epäaktiivinen, epätosi, pois, pois päältä, matala, alas, alhaalla, päästää, "
    "päästänyt, päästäneenä, ei",
    INVALID: "invalid, ungültig, érvénytelen, virheellinen, epäkelpo, kelvoton",
    UNKNOWN: "unknown, unbekannt, ismeretlen, tuntematon",
}
_STATES = {word: code for code, words in _STATE_WORDS.items() for word in each_of(words)}
_CHANGE = re.compile(r"(.+?)(?:\s*(?:-+>|=>|>|\u2192)\s*|[ _-](?:to|nach|zu|auf)[ _-])(.+)")


def state_of(text: str, own: Mapping[str, str]) -> int | None:
    """The state that a cell names, or that it says was changed to. `own` words come first."""
    text = unicodedata.normalize("NFKC", text[:100]).strip().casefold()
    for word, name in own.items():
        if unicodedata.normalize("NFKC", word).strip().casefold() == text:
            return STATE_NAMES.index(name.upper())
    if number := re.fullmatch(r"([01])(?:[.,]0+)?", text):
        return ACTIVE if number[1] == "1" else PASSIVE
    if (change := _CHANGE.fullmatch(text)) and state_of(change[1], own) is not None:
        return state_of(change[2], own)
    # Any other mark may change the meaning, as in "!ON" or "ON?".
    return _STATES.get(folded(text)) if re.fullmatch(r"[^\W\d][\w -]*\.?", text) else None


_MONTH_NAMES = (
    "January February March April May June July August September October November December",
    "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "január február március április május június július augusztus szeptember október november "
    "december",
    "tammikuuta helmikuuta maaliskuuta huhtikuuta toukokuuta kesäkuuta heinäkuuta elokuuta "
    "syyskuuta lokakuuta marraskuuta joulukuuta",
)
# Each may be cut to three letters or more. "Mar" is March, not the Finnish November.
MONTHS = {"mrz": 3, "janner": 1} | {
    folded(name)[:length]: month
    for names in reversed(_MONTH_NAMES)
    for month, name in enumerate(names.split(), 1)
    for length in range(3, len(name) + 1)
}
# The days of the week, and the small words around a date.
DATE_FILLERS = set(
    each_of(
        "t, at, of, st, nd, rd, th, um, Uhr, den, klo, kello, Monday, Tuesday, Wednesday, "
        "Thursday, Friday, Saturday, Sunday, Mon, Tue, Wed, Thu, Fri, Sat, Sun, Montag, Dienstag, "
        "Mittwoch, Donnerstag, Freitag, Samstag, Sonntag, Mo, Di, Mi, Do, Fr, Sa, So, hétfő, kedd, "
        "szerda, csütörtök, péntek, szombat, vasárnap, maanantai, tiistai, keskiviikko, torstai, "
        "perjantai, lauantai, sunnuntai, ma, ti, ke, to, pe, la, su"
    )
)
# The hours that each adds on a 12-hour clock.
HALF_DAYS = dict.fromkeys(("am", "de", "ap", "vorm"), 0) | dict.fromkeys(
    ("pm", "du", "ip", "nachm"), 12
)
# Hours ahead of UTC.
ZONES = {
    name: hours
    for hours, names in enumerate(("z utc gmt wet", "cet mez bst west", "cest mesz eet", "eest"))
    for name in names.split()
}
