"""Which real ports the channels name just now, and so what should be held."""

from typing import NamedTuple

from tests.histories.lineups import Feed, is_stand_in
from tests.histories.policy import UNTAGGED


class Hold(NamedTuple):
    feed: Feed
    place: tuple
    vlan: int
    receivers: tuple  # their places

    def covers(self, stream, place):
        """Whether this is the hold on a stream that enters at a place."""
        return (place, stream.vlan) == (self.place, self.vlan) and self.feed.matches(stream)

    def is_permanent(self, stream):
        """Whether a stream that it covers is the one that it installs, which never idles out."""
        return self.feed.source is not None or is_stand_in(stream)


def find_place(scene, name):
    """The place of the host whose port has a name, as `SWITCH:PORT`, or None."""
    for host in scene.hosts.values():
        if host.place and scene.port_policy(host.place).full_name == name:
            return host.place
    return None


def hold_of(scene, feed):
    """What a feed holds, or None if it has no `from` that can be used."""
    place = feed.sender and find_place(scene, feed.sender)
    if not place or scene.policy.is_flooded(feed.group):
        return None
    port = scene.port_policy(place)
    vlan = feed.vlan or port.access or UNTAGGED
    if not (port.carries(vlan) and port.allows("send", vlan, feed.source, feed.group)):
        return None
    places = [find_place(scene, name) for name in feed.to]
    return Hold(feed, place, vlan, tuple(each for each in places if each and scene.port_policy(each).carries(vlan)))


def is_in_to(scene, place, stream):
    """Whether a port gets a stream because its channel's `to` names it."""
    feed = scene.policy.feed_of(stream)
    port = scene.port_policy(place)
    if feed is None or port.full_name not in feed.to:
        return False
    hold = hold_of(scene, feed)
    return stream.vlan == (hold.vlan if hold else feed.vlan or port.access or UNTAGGED)
