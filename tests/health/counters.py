"""Counters as a switch keeps them: true only of its last update, which follows its own clock."""

from bisect import bisect_right


def steady(rate, end, start=0):
    return [start + number / rate for number in range(int((end - start) * rate))]


def in_bursts(packets, period, end):
    return [burst * period + number * 1e-5 for burst in range(int(end / period)) for number in range(packets)]


def at_random(rate, end, chance):
    times = [0]
    while times[-1] < end:
        times.append(times[-1] + chance.expovariate(rate))
    return times


class StaleCounter:
    def __init__(self, times, chance, period=0.5):
        self._times = times
        self._period = period * chance.uniform(1, 1.04)
        self._phase = chance.uniform(0, period)

    def read(self, now):
        return bisect_right(self._times, now - (now - self._phase) % self._period)
