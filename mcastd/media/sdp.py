"""Channels from an SDP file: their names, groups, sources, legs and bandwidth."""

from dataclasses import dataclass

from mcastd.media.imported import Imported, MediaError, make_distinct
from mcastd.media.rates import UnknownRateError, rate_of
from mcastd.media.sdp_syntax import Section, Session, parse_sessions
from mcastd.media.urls import parse_group, parse_source
from mcastd.model.addresses import IPV4, Address, format_address
from mcastd.model.channels import Channel, Feed, tidy_name
from mcastd.model.units import MAX_RATE, MIN_RATE, format_rate

MAX_SDP_SIZE = 64 << 10
MAX_MEDIA_SECTIONS = 256
MAX_FILTERS_SIZE = 2 << 10  # of the a=source-filter lines of one session or media section


@dataclass
class _Flow:
    """One piece of video, audio or data, with its duplicate if it has one."""

    sections: list[Section]  # one, or the two of a DUP group
    legs: tuple[Feed, ...]
    copies: int = 1  # how many times it is sent on each leg


def read_sdp(text: str, place: str, fallback_name: str) -> Imported:
    """Return the multicast channels of an SDP. Raises MediaError if the text is no SDP, or is too large.

    `fallback_name` is for a session that has no name of its own.
    """
    if len(text) > MAX_SDP_SIZE:
        raise MediaError(f"{place}: larger than an SDP file's limit of {MAX_SDP_SIZE >> 10} KiB")
    sessions = parse_sessions(text)
    _check_sections(sessions, place)
    channels: list[Channel] = []
    notes: list[str] = []
    for session in sessions:
        reader = _SessionReader(session, place)
        channels += reader.channels(fallback_name)
        notes += reader.notes
    distinct = make_distinct(channels)
    return Imported(distinct.channels, (*dict.fromkeys(notes), *distinct.notes))


def _check_sections(sessions: list[Session], place: str) -> None:
    """Raise MediaError if there is no media section, or if the sections are beyond a limit."""
    section_count = sum(len(session.media) for session in sessions)
    if section_count == 0:
        raise MediaError(f"{place}: not an SDP file: it has no m= line")
    if section_count > MAX_MEDIA_SECTIONS:
        raise MediaError(f"{place}: more than the limit of {MAX_MEDIA_SECTIONS} media sections")
    for section in [section for session in sessions for section in (session, *session.media)]:
        if sum(map(len, section.all("a=source-filter"))) > MAX_FILTERS_SIZE:
            raise MediaError(f"{place}:{section.line}: source filters beyond the limit of {MAX_FILTERS_SIZE >> 10} KiB")


class _SessionReader:
    """Makes the channels of one session, and collects the notes on them."""

    def __init__(self, session: Session, place: str) -> None:
        self._session = session
        self._place = place
        self.notes: list[str] = []

    def channels(self, fallback_name: str) -> list[Channel]:
        flows = [flow for sections in self._duplicates() if (flow := self._flow(sections))]
        # Switches don't tell UDP ports apart, so flows that differ only in those are one channel.
        by_legs: dict[frozenset[Feed], list[_Flow]] = {}
        for flow in flows:
            by_legs.setdefault(frozenset(flow.legs), []).append(flow)
        session_name = tidy_name(self._session.first("s"))
        if session_name in ("", "-"):
            session_name = tidy_name(fallback_name)
        channels = []
        for its_flows in by_legs.values():
            legs = its_flows[0].legs
            media = its_flows[0].sections[0]
            name = session_name or str(legs[0])
            if len(by_legs) > 1:
                name = tidy_name(f"{name} {media.first('i') or media.word('m')}")
            for later in its_flows[1:]:
                self._note(later.sections[0], f'the media section is part of "{name}", since both are on {legs[0]}')
            try:
                profile = {"bandwidth": self._bandwidth(its_flows, is_whole_session=len(flows) == 1)}
            except UnknownRateError as error:
                profile = {}
                self._note(media, f'"{name}" has no bandwidth: {error}')
            channels.append(Channel(name, legs, profile, place=f"{self._place}:{media.line}"))
        return channels

    def _duplicates(self) -> list[list[Section]]:
        """Return the media sections, with those of each a=group:DUP together and in its order (RFC 7104)."""
        ungrouped = list(self._session.media)
        by_mid = {media.word("a=mid"): media for media in self._session.media}
        groups = []
        for value in self._session.all("a=group"):
            words = value.lower().split()
            if words[:1] != ["dup"]:
                continue
            sections = []
            for mid in dict.fromkeys(words[1:]):
                if media := by_mid.pop(mid, None):
                    ungrouped.remove(media)
                    sections.append(media)
                else:
                    self._note(
                        self._session, f'a=group:DUP names "{tidy_name(mid)}", but no other section has that a=mid'
                    )
            if sections:
                groups.append(sections)
        groups += [[media] for media in ungrouped]
        return sorted(groups, key=lambda sections: sections[0].line)

    def _flow(self, sections: list[Section]) -> _Flow | None:
        """Return the flow of one section or one DUP group, or None if none of it is multicast."""
        sent = [(media, feed) for media in sections for feed in self._feeds(media)]
        if not sent:
            return None
        for media, feed in sent[2:]:
            self._note(media, f"the copy on {feed} is left out, since a channel has at most two legs")
        used = [media for media, _ in sent[:2]]
        legs = tuple(feed for _, feed in sent[:2])
        if len(legs) == 2 and legs[0].overlaps(legs[1]):
            leg = legs[0] if legs[0] == legs[1] else Feed(legs[0].group)
            self._note(used[0], f"both copies are on {leg}, so they are one leg of twice the rate")
            return _Flow(used, (leg,), copies=2)
        return _Flow(used, legs)

    def _feeds(self, media: Section) -> list[Feed]:
        """Return the stream of each copy that a media section sends."""
        group = self._group(media)
        if group is None:
            return []
        sources = self._sources(media, group)
        is_duplicated = any(value.lower().startswith("dup") for value in media.all("a=ssrc-group"))
        if is_duplicated and len(sources) > 1:
            return [Feed(group, source) for source in sources]
        if len(sources) > 1:
            self._note(media, f"a=source-filter lists {len(sources)} sources, so the channel takes any source")
        feed = Feed(group, sources[0] if len(sources) == 1 else None)
        return [feed, feed] if is_duplicated else [feed]

    def _group(self, media: Section) -> Address | None:
        """Return a media section's group, or note why it has none."""
        if media.word("m", 1).partition("/")[0] == "0":
            self._note(media, "the media section is skipped: its port is 0, which turns it off")
            return None
        connected = media if media.all("c") else self._session
        address, *suffixes = connected.word("c", 2).split("/")
        group = parse_group(address)
        if group is None:
            cause = f'"{tidy_name(address)}" is not a multicast address' if address else "no c= line gives its address"
            self._note(media, f"the media section is skipped: {cause}")
            return None
        count = suffixes if ":" in address else suffixes[1:]  # only IPv4 has a TTL before the number of groups
        if count not in ([], ["1"]) or len(set(connected.all("c"))) > 1:
            self._note(media, f"c= gives several groups, of which only {format_address(group)} is used")
        return group

    def _sources(self, media: Section, group: Address) -> list[Address]:
        """Return the sources that a=source-filter includes (RFC 4570). An empty list stands for any source."""
        filters = media.all("a=source-filter") or self._session.all("a=source-filter")
        split_filters = [value.lower().replace(",", " ").split() for value in filters]
        applying = [words for words in split_filters if _filter_applies(words, group)]
        if media.all("a=source-filter") and not applying:
            self._note(media, f"no a=source-filter is for {format_address(group)}, so the channel takes any source")
        sources: dict[Address | None, None] = {}
        for mode, _network, _family, _destination, *listed in applying:
            if mode != "incl":
                self._note(media, "a channel can't exclude sources as a=source-filter does, so it takes any source")
                continue
            for text in listed:
                try:
                    sources[parse_source(text, group)] = None
                except ValueError:
                    self._note(media, f'"{tidy_name(text)}" is no sender\'s address, so the channel takes any source')
                    return []
        return [] if None in sources else [source for source in sources if source]

    def _bandwidth(self, flows: list[_Flow], is_whole_session: bool) -> int:
        """Return the total rate, on each leg, of flows that share their legs. Raises UnknownRateError."""
        bits = sum(flow.copies * self._rate(flow, is_whole_session) for flow in flows)
        if not MIN_RATE <= bits <= MAX_RATE:
            raise UnknownRateError(f"its rate is not from {format_rate(MIN_RATE)} to {format_rate(MAX_RATE)}")
        return bits

    def _rate(self, flow: _Flow, is_whole_session: bool) -> int:
        """Return the rate of one copy. The copies are alike, so one section's rate is enough."""
        rates = []
        errors = []
        for media, leg in zip(flow.sections, flow.legs, strict=False):
            try:
                rate = rate_of(media, self._session, leg.group, is_whole_session)
            except UnknownRateError as error:
                errors.append(error)
                continue
            rates.append(rate.bits)
            for note in rate.notes:
                self._note(media, note)
        if not rates:
            raise errors[0]
        return max(rates)

    def _note(self, section: Section, text: str) -> None:
        self.notes.append(f"{self._place}:{section.line}: {text}")


def _filter_applies(words: list[str], group: Address) -> bool:
    """Return whether a filter such as "incl in ip4 239.1.1.1 10.0.0.1" is for the group."""
    if len(words) < 5 or words[0] not in ("incl", "excl"):
        return False
    family, destination = words[2:4]
    if destination == "*":
        return family in ("*", "ip4" if len(group) == IPV4 else "ip6")
    return parse_group(destination.partition("/")[0]) == group
