"""Channels from an M3U playlist: a URL on each line, which an #EXTINF line before it may name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mcastd.media.imported import Imported, MediaError, make_distinct
from mcastd.media.lines import numbered_lines
from mcastd.media.urls import BARE_ADDRESS, parse_stream_url
from mcastd.model.channels import MAX_CHANNELS, Channel, tidy_name

MAX_PLAYLIST_SIZE = 8 << 20
MAX_PLAYLIST_LINES = 200_000
_MAX_SKIP_NOTES = 100

_URL = re.compile(rf"[a-z][a-z0-9+.-]*+://|{BARE_ADDRESS.pattern}[ \t]*+(?![^\r\n])", re.IGNORECASE)
_PLAYLIST_LINE = re.compile(rf"(?:^|[\r\n])[ \t\ufeff]*+(?:#EXTM3U|#EXTINF|{_URL.pattern})", re.IGNORECASE)
_PIPE = re.compile(r"""pipe://.*?\s-i\s++["']?(?P<input>[^\s"']+)""", re.IGNORECASE)  # Tvheadend's ffmpeg command
# The duration and the attributes. A comma ends them, unless it is in quotes or another attribute follows it.
_BEFORE_TITLE = re.compile(r"""(?:="[^"]*+"|='[^']*+'|[^,]|,(?=\s*+[\w-]++="))*+,""")
_TVG_NAME = re.compile(r'tvg-name="([^"]*)"', re.IGNORECASE)


class _Entry(NamedTuple):
    line: int  # of its URL
    name: str  # may be empty
    url: str


def read_playlist(text: str, place: str) -> Imported:
    """Return a channel for each multicast entry. Raises MediaError if the text is no playlist, or is too large.

    The channels are not `on_air`, since a provider sends one only while somebody watches it.
    """
    if len(text) > MAX_PLAYLIST_SIZE:
        raise MediaError(f"{place}: larger than a playlist's limit of {MAX_PLAYLIST_SIZE >> 20} MiB")
    if max(text.count("\n"), text.count("\r")) > MAX_PLAYLIST_LINES:
        raise MediaError(f"{place}: more than a playlist's limit of {MAX_PLAYLIST_LINES:,} lines")
    if not is_playlist(text):
        raise MediaError(f"{place}: not a playlist: it has no #EXTM3U line, and no line with a URL")
    channels = []
    notes = []
    for entry in _entries(text):
        pipe = _PIPE.match(entry.url)
        if feed := parse_stream_url(pipe["input"] if pipe else entry.url):
            channels.append(Channel(entry.name or str(feed), (feed,), on_air=False, place=f"{place}:{entry.line}"))
        else:
            # The note doesn't repeat the URL, since a provider's often holds the subscriber's password.
            subject = f'"{entry.name}"' if entry.name else "the entry"
            notes.append(f"{place}:{entry.line}: {subject} is skipped: its URL is not that of a multicast stream")
        if len(channels) > MAX_CHANNELS:
            raise MediaError(f"{place}: more than the limit of {MAX_CHANNELS:,} channels")
    if len(notes) > _MAX_SKIP_NOTES:
        notes[_MAX_SKIP_NOTES:] = [f"{place}: {len(notes):,} entries in all are skipped as not multicast"]
    if not channels and not notes:
        notes.append(f"{place}: the playlist has no entries")
    distinct = make_distinct(channels)
    return Imported(distinct.channels, (*notes, *distinct.notes))


def is_playlist(text: str) -> bool:
    return _PLAYLIST_LINE.search(text) is not None


def _entries(text: str) -> Iterator[_Entry]:
    """Yield the entries. Text between an #EXTINF line and a URL is the rest of that line, which was folded."""
    extinf: list[str] = []  # the pieces of the #EXTINF line that still lacks its URL
    last_number = 0
    for number, line in numbered_lines(text):
        if line.upper().startswith("#EXTINF"):
            if extinf:
                yield _Entry(last_number, _name(extinf), "")
            extinf = [line]
        elif line.startswith("#"):
            continue
        elif extinf and not _URL.match(line):
            extinf.append(line)
        else:
            yield _Entry(number, _name(extinf), line)
            extinf = []
        last_number = number
    if extinf:
        yield _Entry(last_number, _name(extinf), "")


def _name(extinf: list[str]) -> str:
    """Return the title in the pieces of an #EXTINF line, or else its tvg-name, or else nothing."""
    line = " ".join(extinf)
    before_title = _BEFORE_TITLE.match(line)
    if before_title and (title := tidy_name(line[before_title.end() :])):
        return title
    tvg_name = _TVG_NAME.search(line)
    return tidy_name(tvg_name[1]) if tvg_name else ""
