"""Tells a device whose clock is wrong from one that sends old news, by its time tags alone."""

_AGREEMENT_US = 500_000


class DeviceClock:
    """Takes a device's clock to be off once its tags keep the same distance from our time."""

    def __init__(self, latency_us: int) -> None:
        self._latency_us = latency_us
        self._agreement_us = max(_AGREEMENT_US, latency_us)
        # Its time less ours, once that is known.
        self._offset_us = 0
        # The same for the log. One tag from the future is proof enough for that.
        self.shown_us: int | None = None
        # The arrival and the offset of the first of the tags that agree.
        self._first: tuple[int, int] | None = None

    @property
    def correction_us(self) -> int:
        """The offset to take off a tag. One within the latency may be only the time on the way."""
        return self._offset_us if abs(self._offset_us) > self._latency_us else 0

    def reconnected(self) -> None:
        """Forget the agreeing tags: news kept over two outages may be equally old by chance."""
        self._first = None

    def see(self, tag: int, arrival: int) -> None:
        offset = tag - arrival
        if abs(offset) <= self._latency_us:
            self._offset_us = self.shown_us = offset
            self._first = None
        elif self._first is None or abs(offset - self._first[1]) > self._agreement_us:
            self._first = (arrival, offset)
            if offset > max(0, self.shown_us or 0):
                self.shown_us = offset
        elif arrival - self._first[0] >= 2 * self._agreement_us:
            # The greater was less delayed. Old news of one instant cannot agree for so long.
            self._offset_us = self.shown_us = max(offset, self._first[1])
            self._first = (arrival, offset)
