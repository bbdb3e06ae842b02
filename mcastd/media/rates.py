"""The rate of an SDP media section, in bits a second of whole Ethernet frames, which is what a meter counts."""

import re
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from mcastd.media.sdp_syntax import Section, Session
from mcastd.model.addresses import IPV4, IPV6, Address
from mcastd.model.units import format_rate

_HEADERS = {IPV4: 14 + 20 + 8 + 12, IPV6: 14 + 40 + 8 + 12}  # Ethernet, IP, UDP and RTP
_VIDEO_HEADER = 8  # the extended sequence number and one row's header (RFC 4175, 4.2)
_BLOCK_PAYLOAD = 1260  # ST 2110-20's block packing mode
_GENERAL_PAYLOAD = 1200  # senders use this or more, so it errs on the safe side

# A pixel group has no padding, so a pixel takes its samples times the depth.
_SAMPLES_PER_PIXEL = {
    **dict.fromkeys(["rgba", "bgra"], Fraction(4)),
    **dict.fromkeys(["4:4:4", "rgb", "bgr", "xyz"], Fraction(3)),
    "4:2:2": Fraction(2),
    **dict.fromkeys(["4:2:0", "4:1:1"], Fraction(3, 2)),
    "key": Fraction(1),
}
_BITS_PER_SAMPLE = {"l8": 8, "pcma": 8, "pcmu": 8, "l16": 16, "l20": 20, "l24": 24, "l32": 32, "am824": 32}
_STATIC_PAYLOADS = {"0": "pcmu/8000", "8": "pcma/8000", "10": "l16/44100/2", "11": "l16/44100", "33": "mp2t/90000"}
_NUMBER = re.compile(r"[0-9]{1,15}(\.[0-9]{1,20}|/[1-9][0-9]{0,9})?")


class UnknownRateError(Exception):
    """The section lacks something that its rate depends on. The message says what."""


class Rate(NamedTuple):
    bits: int
    notes: tuple[str, ...] = ()


class _Format(NamedTuple):
    """What a=rtpmap and a=fmtp say of a payload type, in lower case."""

    payload_type: str
    encoding: str
    clock_rate: str
    audio_channels: str
    parameters: dict[str, str]


def rate_of(media: Section, session: Session, group: Address, is_whole_session: bool) -> Rate:
    """Return the larger of the computed and the stated rate, since a stream is policed at it.

    The session's own b= lines count only if the section is all that the session sends. Raises UnknownRateError.
    """
    headers = _HEADERS[len(group)]
    media_format = _format(media)
    stated = _stated_rate(media, media, headers)
    if stated is None and is_whole_session:
        stated = _stated_rate(session, media, headers)
    try:
        computed = _computed_rate(media_format, media, session, headers)
    except UnknownRateError:
        if stated is None or _leaves_out_headers(stated, media_format):
            raise
        return Rate(stated)
    notes = []
    if media_format.payload_type != media.word("m", 3):
        notes.append("its only a=rtpmap is for another payload type than its m= line's, and is used all the same")
    if stated is not None and not computed <= stated <= 1.05 * computed:
        notes.append(f"b= gives {format_rate(stated)} and its format {format_rate(computed)}; the larger is used")
    return Rate(max(computed, stated or 0), tuple(notes))


def _format(media: Section) -> _Format:
    """Return the format of the first payload type in the m= line, which is the one that a sender prefers."""
    payload_type = media.word("m", 3)
    rtpmaps = _by_payload_type(media.all("a=rtpmap"))
    if payload_type not in rtpmaps and payload_type not in _STATIC_PAYLOADS and len(rtpmaps) == 1:
        [payload_type] = rtpmaps
    rtpmap = rtpmaps.get(payload_type) or _STATIC_PAYLOADS.get(payload_type, "")
    encoding, _, rest = rtpmap.partition("/")
    clock_rate, _, audio_channels = rest.partition("/")
    parameters = {}
    for parameter in _by_payload_type(media.all("a=fmtp")).get(payload_type, "").split(";"):
        name, _, value = parameter.partition("=")
        parameters[name] = value.strip('"')
    return _Format(payload_type, encoding, clock_rate, audio_channels or "1", parameters)


def _by_payload_type(values: list[str]) -> dict[str, str]:
    """Split values such as "96 L24/48000/2". Other spaces are dropped, since a fold may have put one anywhere."""
    split_values = [value.lower().split() for value in values if value]
    return {words[0]: "".join(words[1:]) for words in split_values}


def _computed_rate(media_format: _Format, media: Section, session: Session, headers: int) -> int:
    if media_format.encoding == "raw":
        return _video_rate(media_format.parameters, media, headers)
    if media_format.encoding in _BITS_PER_SAMPLE:
        return _audio_rate(media_format, media, session, headers)
    encoding = media_format.encoding[:20].upper() or "its format"
    raise UnknownRateError(f"the rate of {encoding} can't be computed, and its media section states none in b=AS")


def _video_rate(parameters: dict[str, str], media: Section, headers: int) -> int:
    """Compute the rate of uncompressed video (ST 2110-20 and RFC 4175)."""
    sampling = parameters.get("sampling", "").rpartition("-")[2]
    if sampling not in _SAMPLES_PER_PIXEL:
        raise UnknownRateError("it has no known sampling in a=fmtp")
    width = _required(parameters.get("width", ""), "width in a=fmtp")
    height = _required(parameters.get("height", ""), "height in a=fmtp")
    depth = _required(parameters.get("depth", "").removesuffix("f"), "depth in a=fmtp")
    frame_rate = _required(parameters.get("exactframerate") or media.word("a=framerate"), "exactframerate in a=fmtp")
    frame_bytes = width * height * _SAMPLES_PER_PIXEL[sampling] * depth / 8
    payload = _BLOCK_PAYLOAD if parameters.get("pm") == "2110bpm" else _GENERAL_PAYLOAD
    # The frame rate counts whole frames also when they are interlaced, but no packet holds parts of two fields.
    fields = 2 if "interlace" in parameters or "interlaced" in parameters else 1
    packets = fields * ceil(frame_bytes / fields / payload)
    return ceil(8 * frame_rate * packets * (payload + _VIDEO_HEADER + headers))


def _audio_rate(media_format: _Format, media: Section, session: Session, headers: int) -> int:
    """Compute the rate of uncompressed audio (ST 2110-30 and -31, and AES67)."""
    sample_rate = _required(media_format.clock_rate, "sample rate in a=rtpmap")
    samples = _number(media.word("a=framecount"))
    if samples is None:
        # A packet holds whole samples, and ptime is rounded: 0.12 stands for 6 samples at 48 kHz.
        milliseconds = _required(media.word("a=ptime") or session.word("a=ptime"), "a=ptime or a=framecount")
        samples = Fraction(max(1, round(milliseconds * sample_rate / 1000)))
    return ceil(_sample_bits_a_second(media_format) + 8 * headers * sample_rate / samples)


def _sample_bits_a_second(media_format: _Format) -> Fraction:
    sample_rate = _required(media_format.clock_rate, "sample rate in a=rtpmap")
    channels = _required(media_format.audio_channels, "number of channels in a=rtpmap")
    return sample_rate * channels * _BITS_PER_SAMPLE[media_format.encoding]


def _leaves_out_headers(stated: int, media_format: _Format) -> bool:
    """Return whether a stated rate has room only for the audio samples, as ffmpeg's has."""
    if media_format.encoding not in _BITS_PER_SAMPLE:
        return False
    return stated <= _sample_bits_a_second(media_format)


def _stated_rate(section: Section, media: Section, headers: int) -> int | None:
    """Return the rate in the b= lines of `section`, which is the media section itself or its session."""
    kilobits = _number(section.word("b=as"))  # counts from the IP header on (RFC 3550, 6.2)
    payload_bits = _number(section.word("b=tias"))  # counts only RTP payloads (RFC 3890)
    packet_rate = _number(section.word("a=maxprate"))
    if packet_rate is None and (milliseconds := _number(media.word("a=ptime"))):
        packet_rate = 1000 / milliseconds
    if payload_bits and packet_rate:
        return ceil(payload_bits + 8 * headers * packet_rate)
    if kilobits:
        return ceil(1000 * kilobits)  # the meter's headroom covers the Ethernet header
    if payload_bits and media.word("m") == "video":
        return ceil(payload_bits * (_GENERAL_PAYLOAD + headers) / _GENERAL_PAYLOAD)
    return None


def _number(text: str) -> Fraction | None:
    """Read a number above 0, such as 48, 0.125 or 30000/1001. Return None for any other text."""
    return (Fraction(text) or None) if _NUMBER.fullmatch(text) else None


def _required(text: str, what: str) -> Fraction:
    number = _number(text)
    if number is None:
        raise UnknownRateError(f"it has no valid {what}")
    return number
