"""Which streams are rivals of a hold that names no source. This changes nothing.

Such a hold is for a single stream. So in its part of the fabric, its group enters only at its port, and from one
source at a time. That stream is its *holder*: at first a stand-in, and then the one that is being sent.
"""

from mcastd.fabric.channel_table import Hold
from mcastd.forwarding.model import Model
from mcastd.model.streams import Stream


def holder_of(model: Model, hold: Hold) -> Stream | None:
    """Return the stream that has a hold's place. Of several, that is one that is being sent, or else the oldest."""

    def rank(stream: Stream) -> tuple[bool, bool]:
        demand = model.engine.demands.get(stream)
        return hold.is_stand_in(stream), not (demand and demand.rate)

    here = (stream for stream in streams_of_group(model, hold) if model.sources.entries[stream].port == hold.port)
    return min(here, key=rank, default=None)


def rivals_of(model: Model, hold: Hold) -> list[Stream]:
    """Return the streams that have to go, since they enter a hold's part with its group, and are not its holder."""
    holder = holder_of(model, hold)
    return [
        stream
        for stream in streams_of_group(model, hold)
        if stream != holder and model.partition.are_joined(model.sources.entries[stream].port.switch, hold.port.switch)
    ]


def streams_of_group(model: Model, hold: Hold) -> list[Stream]:
    """Return the streams of a hold's group and VLAN. The audience may still list one that has just been forgotten."""
    return [stream for stream in model.audience.streams_of(hold.vlan, hold.group) if stream in model.sources.entries]
