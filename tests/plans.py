"""Short notations for small sites and their logs.

A track is one line of words: an end, what lies along it, and the other end.

    ~west  |end  W1.tip      an edge, a buffer stop, a leg of a point
    T1:300  :50              a stretch in a section, and an undetected one
    T1:300,speed_kmh=60      a stretch with further keys
    A>  <B  shunt_limit=L>   a signal or a limit, for forward or for backward movements
    derailer=D1              likewise crossing, key_lock and diamond

Every element that a track names is declared, and wired to lines such as `W1.left`.
"""

import json
import re
from zoneinfo import ZoneInfo

import polars as pl

from psdk.analysis.why import why
from psdk.model.site.description import Site
from psdk.model.state.derive import Model
from psdk.model.state.moment import Moment
from psdk.records import BEGINNING, STATE_NAMES
from psdk.times import to_micros

# For each kind, what is wired unless a test says otherwise, and what of that is true at rest.
_USUAL = {
    "section": ("clear", "clear"),
    "point": ("left right locked", "left"),
    "derailer": ("on off locked", "on"),
    "signal": ("proceed stop shunt", "stop"),
    "crossing": ("closed open locked", "open"),
    "key_lock": ("locked", "locked"),
    "block": ("up down", "up+at_rest"),
    "button": ("pressed", ""),
    "counter": ("off_rest", ""),
    "route_relay": ("off_rest", ""),
    "approval": ("given", ""),
    "indication": ("on", ""),
}
_UTC = ZoneInfo("UTC")


def site_text(*tracks, layout=None, routes=(), automatics=(), **elements):
    """`elements` adds keys to elements, or whole ones. `wired` names the inputs of anything."""
    kinds = {}
    tables = [("[site]", {"id": "test"}), ("[layout]", layout or {})]
    tables += [("[[track]]", _track(track, kinds)) for track in tracks]
    for name in {**kinds, **elements}:
        keys = {"id": name, "kind": kinds.get(name), **elements.get(name, {})}
        normal = {"normal": "left"} if keys["kind"] == "point" else {}
        tables.append(("[[element]]", {"wired": _USUAL[keys["kind"]][0], **normal, **keys}))
    tables += [("[[route]]", route) for route in routes]
    tables += [("[[through_working]]", automatic) for automatic in automatics]
    rows = []
    for header, keys in tables:
        rows += [header, *(f"{key} = {_toml(keys[key])}" for key in keys if key != "wired")]
        rows += [f'inputs.{name} = "{keys["id"]}.{name}"' for name in keys.get("wired", "").split()]
    return "\n".join(rows) + "\n"


def site(*tracks, **keys):
    return Site.parse(site_text(*tracks, **keys), "site.toml")


def route(name, **keys):
    """A written route. Its name, such as A-X1 or A-X1/2, gives its start and target."""
    start, target = name.partition("/")[0].split("-")
    return {"id": name, "start": start, "target": target, **keys}


def of_kind(kind, names):
    return {name: {"kind": kind} for name in names.split()}


def flank(found):
    return {need.element: need.state for need in found}


def _toml(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{json.dumps(key)} = {_toml(value[key])}' for key in value)} }}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def _track(text, kinds):
    first, *words, last = text.removesuffix(" shunting_only").split()

    def end(word):
        if word[0] in "~|":
            return {"edge" if word[0] == "~" else "buffer": word[1:]}
        kinds[word.partition(".")[0]] = "point"
        return word

    along = [_item(word) for word in words]
    for keys in along:
        kinds |= {name: kind for kind, name in keys.items() if kind in _USUAL}
    only = text.endswith(" shunting_only")
    return {"from": end(first), "to": end(last), "along": along, "shunting_only": only}


def _item(word):
    if ":" in word:
        section, length, *more = re.split("[:,]", word)
        keys = dict(key.split("=") for key in more) | {"length_m": length}
        item = {key: value if key == "block" else float(value) for key, value in keys.items()}
        return item | ({"section": section} if section else {})
    kind, _, name = word.strip("<>").rpartition("=")
    faces = {"faces": "forward"} if ">" in word else {"faces": "backward"} if "<" in word else {}
    return {kind or "signal": name, **faces}


def moment(site, *changes):
    """The site at rest at 08:00:00, with one more of the changes each second after that.

    In a change, `W1=left+locked` makes those inputs ACTIVE and W1's others PASSIVE, and `T1=`
    makes all PASSIVE. `W1=INVALID` and `W1.locked=INVALID` give lines that state.
    """
    lines = site.line_names()
    ids = {name: number for number, name in enumerate(lines)}
    rest = {element.id: _USUAL[element.kind][1] for element in site.element}
    owners = dict.fromkeys(line.rpartition(".")[0] for line in lines)
    at_rest = " ".join(f"{owner}={rest.get(owner, '')}" for owner in owners)
    start, rows = to_micros("2026-03-02 08:00", _UTC), []
    for second, change in enumerate((at_rest, *changes)):
        for name, value in (word.split("=") for word in change.split()):
            own = [line for line in lines if name in (line, line.rpartition(".")[0])]
            true = {f"{name}.{part}" for part in value.split("+") if part}
            assert own and (not second or value in STATE_NAMES or true <= set(own)), (name, value)
            for line in own:
                state = value if value in STATE_NAMES else "ACTIVE" if line in true else "PASSIVE"
                rows.append((start + second * 10**6, ids[line], STATE_NAMES.index(state), 0))
    schema = {"time": pl.Int64, "line": pl.UInt32, "state": pl.Int8, "channel": pl.Int8}
    # Long enough after the last change for a flashing aspect to have gone out.
    end = start + (len(changes) + 5) * 10**6
    model = Model([(BEGINNING, site)], ids)
    [seen] = model.follow({}, start, end, pl.DataFrame(rows, schema, orient="row"))
    return Moment(end, seen.wiring, seen.window.memory, pl.Series(lines))


def ask(site, name, *changes):
    """The answer of `psdk why` after the changes."""
    return why(moment(site, *changes), name, None, _UTC)


def broken(answer):
    """The broken conditions, each as (element, role, needs, is)."""
    rows = [condition for condition in answer["conditions"] if not condition["ok"]]
    assert answer["satisfied"] == (not rows)
    assert answer["conditions"][: len(rows)] == rows
    return [(row["element"], row["role"], row["needs"], row["is"]) for row in rows]
