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
    places = filter(None, (find_place(scene, name) for name in feed.to))
    receivers = [each for each in places if _joined_vlan(scene.port_policy(each), feed, vlan) is not None]
    return Hold(feed, place, vlan, tuple(receivers))


def _joined_vlan(port, feed, sent_on):
    """The VLAN on which a port in `to` joins: the sender's, or else its access VLAN if a relay leads there, or None."""
    if port.carries(sent_on):
        return sent_on
    access = port.access or UNTAGGED
    return access if port.carries(access) and port.policy.relay_of(feed._replace(vlan=sent_on), access) else None


def is_in_to(scene, place, stream):
    """Whether a port has joined a stream, as its viewers' VLAN knows it, because a channel's `to` names it."""
    port = scene.port_policy(place)
    for feed in scene.policy.feeds:
        if port.full_name in feed.to and feed._replace(vlan=None).matches(stream):
            hold = hold_of(scene, feed)
            if stream.vlan == _joined_vlan(port, feed, hold.vlan if hold else feed.vlan or port.access or UNTAGGED):
                return True
    return False
