"""The loop that works out formulas, instant by instant. A change costs work only in its readers.

This file runs as it stands, and is also compiled by numba (see `machine_code.py`). So it uses only
whole numbers and arrays of them, indexes only within bounds, and neither allocates nor raises.

A value is 1 for yes, -1 for no and 0 for no evidence, so negation is a product. Within an instant
nodes are worked out by rising depth, so each changes at most once.
"""

from array import array
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    Numbers = array[int]
else:
    Numbers = array

ATOM, GATE, LATCH, LASTED, BEFORE, ROSE = range(6)
# How many values a source's trace can have.
VALUES = 128
# As a time of change, or of a timer: there is none.
NO_CHANGE, NO_TIMER = -(2**63) + 1, 2**63 - 1
NOT_QUEUED = -1
# The places in `State.counts`.
NOW, QUEUED, TIMERS, SOON, ROWS_READ, ROWS_WRITTEN, DUE = range(7)


class Network(NamedTuple):
    """The formulas, by node number. A minus before a node's number negates it."""

    kind: Numbers
    depth: Numbers
    # The input of a node that has a delay, or the one that sets a latch.
    first_input: Numbers
    # A latch's reset, a node's delay, or where an atom's part of `truths` begins.
    parameter: Numbers
    is_output: Numbers
    # Node n is read by readers[readers_from[n]:readers_from[n + 1]].
    readers_from: Numbers
    readers: Numbers
    # The same for the atoms that read each key of the sources.
    atoms_from: Numbers
    atoms: Numbers
    truths: Numbers


class State(NamedTuple):
    """All that the loop changes. Only `value` and `changed` cannot be rebuilt."""

    value: Numbers
    changed: Numbers
    # The value before the last change. An atom's next value waits in `proposed`.
    earlier: Numbers
    proposed: Numbers
    # How many more inputs a gate needs at yes to be yes, and at no to be no.
    lacks_yes: Numbers
    lacks_no: Numbers
    # The nodes to work out now: a linked list for each depth, which 0 ends.
    queue: Numbers
    next_queued: Numbers
    # A heap with at most one timer for each node. A timer may be early, but is never late.
    timer_time: Numbers
    timer_node: Numbers
    has_timer: Numbers
    # The nodes to work out one microsecond from now.
    soon: Numbers
    counts: Numbers


class Rows(NamedTuple):
    """The changes of the sources, by time and closed by a NO_TIMER; and room for the outputs'."""

    read_time: Numbers
    # The key times VALUES, plus the value.
    read_code: Numbers
    written_time: Numbers
    # The node times 4, plus the value, plus 1.
    written_code: Numbers


def advance(
    network: Network, state: State, rows: Rows, start: int, end: int, instants: int, room: int
) -> bool:
    """Go on for at most so many instants, or until over `room` rows are written. True at `end`."""
    counts = state.counts
    for _ in range(instants):
        if counts[ROWS_WRITTEN] > room:
            break
        due = counts[NOW] + 1 if counts[SOON] else _first_timer(network, state)
        now = start if counts[QUEUED] else max(start, min(due, rows.read_time[counts[ROWS_READ]]))
        if now > end:
            counts[DUE] = due
            return True
        counts[NOW] = now
        _wake(network, state, rows, now)
        _settle(network, state, rows, now)
    return False


def enqueue(network: Network, state: State, node: int) -> None:
    if state.next_queued[node] == NOT_QUEUED:
        depth = network.depth[node]
        state.next_queued[node] = state.queue[depth]
        state.queue[depth] = node
        state.counts[QUEUED] += 1


def _wake(network: Network, state: State, rows: Rows, now: int) -> None:
    """Queue the nodes whose time has come, and the atoms whose sources change."""
    counts = state.counts
    for place in range(counts[SOON]):
        enqueue(network, state, state.soon[place])
    counts[SOON] = 0
    while counts[TIMERS] and state.timer_time[0] <= now:
        enqueue(network, state, _pop_timer(state))
    row = counts[ROWS_READ]
    while rows.read_time[row] <= now:
        key, value = rows.read_code[row] // VALUES, rows.read_code[row] % VALUES
        for place in range(network.atoms_from[key], network.atoms_from[key + 1]):
            atom = network.atoms[place]
            state.proposed[atom] = network.truths[network.parameter[atom] + value]
            if state.proposed[atom] != state.value[atom]:
                enqueue(network, state, atom)
        row += 1
    counts[ROWS_READ] = row


def _settle(network: Network, state: State, rows: Rows, now: int) -> None:
    """Work out the queued nodes, and then the readers of those that change."""
    counts, queue, depth = state.counts, state.queue, 0
    while counts[QUEUED]:
        while not queue[depth]:
            depth += 1
        node = queue[depth]
        queue[depth] = state.next_queued[node]
        state.next_queued[node] = NOT_QUEUED
        counts[QUEUED] -= 1
        old, new = state.value[node], _work_out(network, state, node, now)
        if new == old:
            continue
        state.earlier[node], state.value[node], state.changed[node] = old, new, now
        if network.is_output[node]:
            rows.written_time[counts[ROWS_WRITTEN]] = now
            rows.written_code[counts[ROWS_WRITTEN]] = 4 * node + new + 1
            counts[ROWS_WRITTEN] += 1
        _tell_readers(network, state, node, old, new)


def _tell_readers(network: Network, state: State, node: int, old: int, new: int) -> None:
    """A gate is queued only if its counts now give another value."""
    lacks_yes, lacks_no, value = state.lacks_yes, state.lacks_no, state.value
    readers, kind = network.readers, network.kind
    more_yes, more_no = int(new > 0) - int(old > 0), int(new < 0) - int(old < 0)
    for place in range(network.readers_from[node], network.readers_from[node + 1]):
        signed = readers[place]
        reader = abs(signed)
        if kind[reader] == GATE:
            yes = lacks_yes[reader] = lacks_yes[reader] - (more_yes if signed > 0 else more_no)
            no = lacks_no[reader] = lacks_no[reader] - (more_no if signed > 0 else more_yes)
            if value[reader] == (1 if yes <= 0 else -1 if no <= 0 else 0):
                continue
        enqueue(network, state, reader)


def _work_out(network: Network, state: State, node: int, now: int) -> int:
    """The node's value now. A node that has to be worked out again later is noted for that."""
    kind = network.kind[node]
    if kind == GATE:
        return 1 if state.lacks_yes[node] <= 0 else -1 if state.lacks_no[node] <= 0 else 0
    if kind == ATOM:
        return state.proposed[node]
    signed = network.first_input[node]
    source, sign = abs(signed), 1 if signed > 0 else -1
    value = sign * state.value[source]
    if kind == LATCH:
        reset = network.parameter[node]
        not_reset = -state.value[reset] if reset > 0 else state.value[-reset]
        return min(max(value, state.value[node]), not_reset)
    just_changed = state.changed[source] == now
    earlier = sign * state.earlier[source] if just_changed else value
    if kind == LASTED:
        if value < 1 or state.changed[source] + network.parameter[node] <= now:
            return value
        if not state.has_timer[node]:
            _push_timer(state, node, state.changed[source] + network.parameter[node])
        return earlier if just_changed else state.value[node]
    if just_changed:
        state.soon[state.counts[SOON]] = node
        state.counts[SOON] += 1
    return earlier if kind == BEFORE else min(value, -earlier)


def _first_timer(network: Network, state: State) -> int:
    """When the next delay runs out. Timers that are cancelled or early are put right first."""
    while state.counts[TIMERS]:
        node = state.timer_node[0]
        signed = network.first_input[node]
        running = state.value[abs(signed)] == (1 if signed > 0 else -1)
        due = state.changed[abs(signed)] + network.parameter[node]
        if running and due == state.timer_time[0]:
            return due
        _pop_timer(state)
        if running:
            _push_timer(state, node, due)
    return NO_TIMER


def _push_timer(state: State, node: int, time: int) -> None:
    times, nodes, place = state.timer_time, state.timer_node, state.counts[TIMERS]
    state.counts[TIMERS] += 1
    state.has_timer[node] = 1
    while place and times[(place - 1) // 2] > time:
        parent = (place - 1) // 2
        times[place], nodes[place] = times[parent], nodes[parent]
        place = parent
    times[place], nodes[place] = time, node


def _pop_timer(state: State) -> int:
    times, nodes, last = state.timer_time, state.timer_node, state.counts[TIMERS] - 1
    state.counts[TIMERS] = last
    first, place = nodes[0], 0
    state.has_timer[first] = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        if child + 1 < last and times[child + 1] < times[child]:
            child += 1
        if times[child] >= times[last]:
            break
        times[place], nodes[place] = times[child], nodes[child]
        place = child
    times[place], nodes[place] = times[last], nodes[last]
    return first
