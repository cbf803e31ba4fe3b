"""A signal's aspects, from whichever of its relays are logged.

An aspect whose lamp is not logged must not make a healthy signal look dark, or at stop.
"""

from itertools import groupby

from psdk.drafting.learning.log import Log
from psdk.drafting.learning.spans import SECOND
from psdk.drafting.station import Part, Station
from psdk.drafting.wiring import some
from psdk.model.site.aspects import Aspect
from psdk.model.site.inputs import Input, combined

_LAMPS = ("yellow", "double_yellow", "green", "off")
# Lamp relays are all down for less than this at a change of aspect.
_CHANGE_US = 3 * SECOND
# A failed lamp is out for one run of clearings. An aspect that is not logged comes and goes.
_RUNS = 3


def aspects_of(signal: Part, station: Station, log: Log) -> tuple[list[Aspect], Input | None]:
    """A signal's aspects, and the input `called` if that cannot be given to one of them."""
    has = signal.relays.keys()
    _leave_out_misleading(signal, station, log)
    call = some(signal, "called_yellow")
    yellow, green = some(signal, "yellow"), some(signal, "green")
    is_partial = _shows_more(signal, log)
    if is_partial:
        signal.guesses.append("it has an aspect whose lamp is not logged")
    with_yellow = bool(yellow or has & {"double_yellow", "called_double_yellow"})
    with_yellow |= bool(green and is_partial) or has >= {"called_yellow", "called_green"}
    with_green = bool(green or "called_green" in has or (yellow and is_partial))
    green_call = _with(signal, "called_green", "called_yellow", log)
    # HR calls "yellow or better", so without DR it does not tell which lamp should be lit.
    is_vague = with_yellow and with_green and not green_call
    clear = []
    if with_yellow:
        clear.append(_aspect("Y", None if is_vague else call, yellow))
    if has & {"double_yellow", "called_double_yellow"}:
        called = None if is_vague else _with(signal, "called_double_yellow", "called_yellow", log)
        clear.append(_aspect("YY", called, _with(signal, "double_yellow", "yellow", log)))
    if with_green:
        clear.append(_aspect("G", green_call or (None if with_yellow else call), green))
    if not clear and has & {"called_yellow", "off", "red"}:
        clear.append(_aspect("OFF", call, some(signal, "off")))
    others = [
        Aspect.model_construct(name=name, means=means, called=called, proved=proved)
        for name, means in (("SHUNT", "shunt"), ("CALL-ON", "call_on"))
        for called, proved in [(some(signal, f"called_{means}"), some(signal, means))]
        if called or proved
    ]
    if not clear and not others:
        return [], None
    return [_aspect("R", None, some(signal, "red")), *others, *clear], call if is_vague else None


def _aspect(name: str, called: Input | None, proved: Input | None) -> Aspect:
    return Aspect.model_construct(name=name, called=called, proved=proved)


def _leave_out_misleading(signal: Part, station: Station, log: Log) -> None:
    has = signal.relays.keys()
    if has & {"yellow", "green", "double_yellow", "called_green"}:
        station.leave_out(signal, "off", "the signal's other relays tell its aspects")
    if "called_yellow" not in has:
        if has & {"yellow", "double_yellow", "called_double_yellow"} or not _is_only_call(
            signal, log
        ):
            why = "without the signal's HR, every yellow would look as if nothing had called it"
            station.leave_out(signal, "called_green", why)
            station.leave_out(signal, "called_double_yellow", why)
        if not (has & {"red", "off"} or has >= {"yellow", "green"}):
            why = "no relay tells the signal's other aspects from red, so it would seem at stop"
            for meaning in _LAMPS:
                station.leave_out(signal, meaning, why)


def _is_only_call(signal: Part, log: Log) -> bool:
    """Whether DR is the signal's only call, as it may be on one with only red and green."""
    red, call = log.some(signal, "red"), log.some(signal, "called_green")
    if not red or not call:
        return False
    return len((red.false & call.false).longer_than(_CHANGE_US)) < _RUNS <= len(call.rises)


def _shows_more(signal: Part, log: Log) -> bool:
    """Whether the signal is often off with none of its logged lamps lit."""
    has = signal.relays.keys()
    proceed, lamps = log.proceed(signal), log.some(signal, *_LAMPS)
    if not proceed or not lamps or has >= {"yellow", "green"} or "off" in has:
        return False
    unlit = (proceed.true & lamps.false).longer_than(_CHANGE_US)
    clearings = proceed.true.longer_than(_CHANGE_US)
    if len(clearings) < _RUNS:
        # Too little is known, and most signals have both.
        return True
    with_unlit = {clearings.around(time) for time in unlit.starts}
    runs = sum(is_unlit for is_unlit, _ in groupby(span in with_unlit for span in clearings))
    # A signal that steps up from the unlit aspect has no failed lamp.
    steps_up = len(set(unlit.ends) & set(lamps.rises))
    return runs >= _RUNS or steps_up >= _RUNS or len(with_unlit) * 2 > len(clearings)


def _with(signal: Part, meaning: str, lower: str, log: Log) -> Input | None:
    """A relay's wiring, joined with the lower aspect's if the log has both up at once."""
    own, below = some(signal, meaning), some(signal, lower)
    trace, under = log.some(signal, meaning), log.some(signal, lower)
    if not (own and below and trace and under):
        return own
    if (trace.true & under.false).total * 2 > trace.true.total:
        return own
    return combined("all", [below, own])
