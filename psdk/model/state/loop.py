"""The loop that runs the model, the rules' conditions, their timers and their episodes.

All of those are nodes of one network, and a record costs work only in the nodes that it changes.
Each node has a *tally*: the sum of a weight for the value of each of its inputs. A node is worked
out when its tally changes in a way that matters, or when its timer runs out. Within an instant,
nodes are worked out by rising depth, so each changes at most once.

A condition's value is 1 for yes, -1 for no and 0 for no evidence.

This file runs as it stands, and is also compiled by numba (see `machine_code.py`). So it uses only
whole numbers and arrays of them, indexes only within bounds, and neither allocates nor raises.
"""

from array import array
from typing import TYPE_CHECKING, NamedTuple

from psdk.model.state.meaning import DARK_PHASE, DISAGREES, FALSE, TRUE
from psdk.records import ACTIVE, BEGINNING, INVALID, PASSIVE

if TYPE_CHECKING:
    Numbers = array[int]
else:
    Numbers = array

# The kinds of node: the conditions, the model, and those that report episodes.
GATE, LASTED, BEFORE, ROSE, ONSET = range(5)
INPUT, TABLE, PAIR, DEBOUNCED, FLASHING = range(5, 10)
EPISODE, COUNTER = range(10, 12)
# The values of those that report. OVER is for a condition that holds, and is not to be reported.
CALM, WAITING, PAUSED, RAISED, OVER = range(5)
# The places in their notes. A counter's last notes are a ring with the times of its events.
BEGAN, WAITED = range(2)
ROSE_AT, COUNTED, RING = range(3)

# A tally has three fields: a plain sum, the inputs at yes, and the inputs at no. The last two
# start so high that their top bit is set once there are enough.
ONE_YES, ONE_NO = 2**20, 2**41
ENOUGH_YES, ENOUGH_NO = 2**40, 2**61
_MATTERS = ENOUGH_NO | ENOUGH_YES | (ONE_YES - 1)

# As a time of change, or of a timer: there is none.
NO_CHANGE, NO_TIMER = -(2**63) + 1, 2**63 - 1
# A condition that has held since before this rests on no record, so it is no evidence.
_UNDATED = BEGINNING // 2
END, NOT_QUEUED = -1, -2
# The log's chains: none, the one for all episodes, and then one for each logged node.
NOT_LOGGED, EPISODES = range(2)
# The places in `State.counts`.
FRESH, NOW, QUEUED, TIMERS, SOON, READ, WRITTEN, DUE = range(8)


class Network(NamedTuple):
    """All that the loop only reads, by node."""

    kind: Numbers
    depth: Numbers
    # Where the node's numbers begin in `tables`, and its notes in the state's.
    settings: Numbers
    notes_from: Numbers
    # A node whose time of change this one goes by, or END.
    timed_by: Numbers
    chain: Numbers
    # Node n is read by readers[readers_from[n]:readers_from[n + 1]]. Beside each reader, `weights`
    # has the place in `tables` of the weight for the value 0.
    readers_from: Numbers
    readers: Numbers
    weights: Numbers
    tables: Numbers


class State(NamedTuple):
    """All that the loop changes. It rebuilds all but the first five if `counts[FRESH]` is set."""

    value: Numbers
    changed: Numbers
    # A logged node's value before its last change, or the truth that a node saw when last run.
    earlier: Numbers
    due: Numbers
    notes: Numbers
    tally: Numbers
    # The nodes to work out now: a linked list for each depth.
    queue: Numbers
    next_queued: Numbers
    # A heap with at most one timer for each node. A timer may be before `due`, but never after.
    timer_time: Numbers
    timer_node: Numbers
    has_timer: Numbers
    # The nodes to work out one microsecond from now.
    soon: Numbers
    counts: Numbers


class Records(NamedTuple):
    """Records in order. A record's line is an INPUT node. A NO_TIMER closes the times."""

    time: Numbers
    line: Numbers
    channel: Numbers
    state: Numbers


class Log(NamedTuple):
    """The changes of the logged nodes. The rows of a chain are linked, with row 0 for none."""

    time: Numbers
    node: Numbers
    value: Numbers
    next_row: Numbers
    previous_row: Numbers
    first_row: Numbers
    last_row: Numbers


def advance(
    network: Network,
    state: State,
    records: Records,
    log: Log,
    nodes: int,
    end: int,
    instants: int,
    room: int,
) -> bool:
    """Goes on for so many instants, or until over `room` rows are logged. Gives True at `end`."""
    counts = state.counts
    if counts[FRESH]:
        counts[FRESH] = 0
        _rebuild(network, state, nodes)
    for _ in range(instants):
        if counts[WRITTEN] > room:
            break
        due = counts[NOW] + 1 if counts[SOON] or counts[QUEUED] else _first_timer(state)
        now = min(due, records.time[counts[READ]])
        if now > end:
            counts[DUE] = due
            return True
        counts[NOW] = now
        _wake(network, state, records, now)
        _settle(network, state, log, now)
    return False


def _rebuild(network: Network, state: State, nodes: int) -> None:
    """Adds up the tallies, and queues every node."""
    for node in range(nodes):
        value = state.value[node]
        if network.kind[node] == INPUT:
            state.tally[node] = value
        for place in range(network.readers_from[node], network.readers_from[node + 1]):
            state.tally[network.readers[place]] += network.tables[network.weights[place] + value]
        _enqueue(network, state, node)


def _enqueue(network: Network, state: State, node: int) -> None:
    if state.next_queued[node] == NOT_QUEUED:
        depth = network.depth[node]
        state.next_queued[node] = state.queue[depth]
        state.queue[depth] = node
        state.counts[QUEUED] += 1


def _wake(network: Network, state: State, records: Records, now: int) -> None:
    """Queues the nodes whose time has come, and the lines that have a record."""
    counts = state.counts
    for place in range(counts[SOON]):
        _enqueue(network, state, state.soon[place])
    counts[SOON] = 0
    while counts[TIMERS] and state.timer_time[0] <= now:
        _enqueue(network, state, _pop_timer(state))
    row = counts[READ]
    while records.time[row] <= now:
        line = records.line[row]
        state.tally[line] = _packed(state.tally[line], records.channel[row], records.state[row])
        _enqueue(network, state, line)
        row += 1
    counts[READ] = row


def _packed(channels: int, channel: int, state: int) -> int:
    """A line's three channels after a record, packed as `meaning.channels_of` reads them."""
    if channel == 0:
        return state
    if channel == 1:
        return channels ^ ((channels & 3) ^ state) * 0b010101
    shift = 2 if channel == 2 else 4
    return channels & ~(3 << shift) | ((channels & 3) ^ state) << shift


def _settle(network: Network, state: State, log: Log, now: int) -> None:
    """Works out the queued nodes, and then the readers of those that change."""
    counts, queue, tally, tables = state.counts, state.queue, state.tally, network.tables
    depth = 0
    while counts[QUEUED]:
        while queue[depth] == END:
            depth += 1
        node = queue[depth]
        queue[depth] = state.next_queued[node]
        state.next_queued[node] = NOT_QUEUED
        counts[QUEUED] -= 1
        old, new = state.value[node], _work_out(network, state, log, node, now)
        if new == old:
            continue
        state.value[node], state.changed[node] = new, now
        if network.chain[node] != NOT_LOGGED:
            state.earlier[node] = old
            _write(state, log, network.chain[node], node, now, new)
        for place in range(network.readers_from[node], network.readers_from[node + 1]):
            reader, weights = network.readers[place], network.weights[place]
            was = tally[reader]
            total = tally[reader] = was + tables[weights + new] - tables[weights + old]
            if (was ^ total) & _MATTERS:
                _enqueue(network, state, reader)


def _write(state: State, log: Log, chain: int, node: int, time: int, value: int) -> None:
    row = state.counts[WRITTEN] = state.counts[WRITTEN] + 1
    log.time[row], log.node[row], log.value[row] = time, node, value
    previous = log.previous_row[row] = log.last_row[chain]
    if previous:
        log.next_row[previous] = row
    else:
        log.first_row[chain] = row
    log.last_row[chain] = row


def _work_out(network: Network, state: State, log: Log, node: int, now: int) -> int:
    """The node's value now. A node that has to be worked out again later is noted for that."""
    kind, tally = network.kind[node], state.tally[node]
    truth = 1 if tally & ENOUGH_YES else -1 if tally & ENOUGH_NO else 0
    if kind == GATE:
        return truth
    if kind < INPUT:
        return _over_time(network, state, node, truth, now)
    if kind == INPUT:
        return tally
    if kind == TABLE:
        settings = network.settings[node]
        return network.tables[settings + 1 + max(0, min(tally, network.tables[settings]))]
    if kind < EPISODE:
        return _steadied(network, state, node, tally, now)
    if kind == EPISODE:
        return _episode(network, state, log, node, truth, now)
    return _counter(network, state, log, node, truth, now)


def _over_time(network: Network, state: State, node: int, truth: int, now: int) -> int:
    """The conditions of `Logic` that go by time. An ONSET only notes when its truth last began."""
    kind = network.kind[node]
    if kind == LASTED:
        if truth < 1:
            state.due[node] = NO_TIMER
        elif state.value[node] < 1:
            due = min(state.due[node], now + network.tables[network.settings[node]])
            if _waits(state, node, due, now):
                return state.value[node]
        return truth
    earlier = state.earlier[node]
    state.earlier[node] = truth
    if kind == ONSET:
        if truth == 1 and earlier != 1:
            state.changed[node] = now
        return 0
    value = earlier if kind == BEFORE else min(truth, -earlier)
    if value != (truth if kind == BEFORE else -abs(truth)):
        state.soon[state.counts[SOON]] = node
        state.counts[SOON] += 1
    return value


def _steadied(network: Network, state: State, node: int, given: int, now: int) -> int:
    """The model's stages that hold a value for a time. Snapshots have all that they go by."""
    kind, shown = network.kind[node], state.value[node]
    delay = network.tables[network.settings[node]]
    due = state.changed[network.timed_by[node]] + delay
    if kind == PAIR and given == DISAGREES:
        return shown if _waits(state, node, due, now) else INVALID
    if kind == DEBOUNCED and given != shown and min(given, shown) == PASSIVE:
        if max(given, shown) == ACTIVE and _waits(state, node, due, now):
            return shown
    elif kind == FLASHING and given == FALSE:
        is_new = state.changed[network.timed_by[node]] == now
        flashed = shown == TRUE and state.changed[node] >= now - delay
        if (flashed or not is_new) and _waits(state, node, due, now):
            return DARK_PHASE if is_new else shown
    state.due[node] = NO_TIMER
    return given


def _episode(network: Network, state: State, log: Log, node: int, truth: int, now: int) -> int:
    """Raises an episode once the truth has lasted for the delay. Only evidence ends it."""
    settings, notes, stage = network.settings[node], network.notes_from[node], state.value[node]
    delay, once = network.tables[settings], network.tables[settings + 1]
    pauses = network.tables[settings + 2]
    if stage == RAISED:
        return _ended(state, log, node, now) if truth < 0 else RAISED
    if truth < 1:
        state.due[node] = NO_TIMER
        if truth < 0 or not pauses or stage in (CALM, OVER):
            return CALM
        if stage == WAITING:
            state.notes[notes + WAITED] += now - state.changed[node]
        return PAUSED
    if stage == OVER or now < _UNDATED:
        return OVER
    if stage == CALM:
        onset = network.timed_by[node]
        began = NO_CHANGE if onset == END else state.changed[onset]
        state.notes[notes + BEGAN] = now if began == NO_CHANGE else began
        state.notes[notes + WAITED] = 0
    since = state.changed[node] if stage == WAITING else now
    if _waits(state, node, since + delay - state.notes[notes + WAITED], now):
        return WAITING
    return _raised(state, log, node, state.notes[notes + BEGAN], now, OVER if once else RAISED)


def _counter(network: Network, state: State, log: Log, node: int, truth: int, now: int) -> int:
    """Raises an episode while so many events lie within a span, and for a quiet time after."""
    tables, settings, notes = network.tables, network.settings[node], network.notes_from[node]
    times, span, quiet = tables[settings], tables[settings + 1], tables[settings + 2]
    shortest, longest, falls_count = (
        tables[settings + 3],
        tables[settings + 4],
        tables[settings + 5],
    )
    stage, earlier, due = state.value[node], state.earlier[node], state.due[node]
    # An undated truth is doubled, so that it is neither yes nor no.
    truth = 2 * truth if now < _UNDATED or earlier == 2 * truth else truth
    began, flipped = now, truth * earlier == -1
    if longest < 0:
        is_event = flipped and (truth > 0 or falls_count > 0)
    else:
        began = state.notes[notes + ROSE_AT]
        is_event = flipped and truth < 0 and shortest <= now - began <= longest
    if truth != earlier:
        state.earlier[node], state.notes[notes + ROSE_AT] = truth, now if flipped else BEGINNING
    if is_event:
        count = state.notes[notes + COUNTED] = state.notes[notes + COUNTED] + 1
        state.notes[notes + RING + count % times] = began
        first = state.notes[notes + RING + (count + 1) % times]
        if count >= times and began - first < span:
            due = max(first + span, now + max(quiet, 1), now if due == NO_TIMER else due)
            if stage != RAISED:
                stage = _raised(state, log, node, first, now, RAISED)
    is_busy = due != NO_TIMER and _waits(state, node, due, now)
    if stage == RAISED and not is_busy and abs(truth) == 1:
        return _ended(state, log, node, now)
    return stage


def _raised(state: State, log: Log, node: int, began: int, now: int, stage: int) -> int:
    _write(state, log, EPISODES, node, began, WAITING)
    _write(state, log, EPISODES, node, now, stage)
    return stage


def _ended(state: State, log: Log, node: int, now: int) -> int:
    _write(state, log, EPISODES, node, now, CALM)
    return CALM


def _waits(state: State, node: int, due: int, now: int) -> bool:
    """Whether that time is yet to come. If so, the node is worked out again then."""
    if due <= now:
        state.due[node] = NO_TIMER
        return False
    state.due[node] = due
    if not state.has_timer[node]:
        _push_timer(state, node, due)
    return True


def _first_timer(state: State) -> int:
    """When the next delay runs out. Timers that are cancelled or early are put right first."""
    while state.counts[TIMERS]:
        node = state.timer_node[0]
        due = state.due[node]
        if due == state.timer_time[0]:
            return due
        _pop_timer(state)
        if due != NO_TIMER:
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
        # With no branch, which the processor could not foresee. The last timer is still in place.
        child += int(times[child + 1] < times[child])
        if times[child] >= times[last]:
            break
        times[place], nodes[place] = times[child], nodes[child]
        place = child
    times[place], nodes[place] = times[last], nodes[last]
    return first
