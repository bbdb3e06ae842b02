"""Channels from files, folders and patterns. This is the only part of the package that reads the disk."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from mcastd.media.imported import Imported, MediaError
from mcastd.media.m3u import MAX_PLAYLIST_SIZE, is_playlist, read_playlist
from mcastd.media.sdp import read_sdp
from mcastd.media.text import EncodingError, decode_text
from mcastd.model.channels import MAX_CHANNELS, Channel

MAX_FILES = MAX_CHANNELS
_SUFFIXES = (".sdp", ".m3u", ".m3u8")
_WILDCARD = re.compile(r"[*?[]")
_MEDIA_LINE = re.compile(r"(?:^|[\r\n])[ \t]*+m=", re.IGNORECASE)
_CHANNEL_TABLE = re.compile(r"^[ \t]*+\[\[[ \t]*+channel[ \t]*+]]", re.MULTILINE)


def read_media(paths: Iterable[str], read_toml: Callable[[str], list[Channel]] | None = None) -> Imported:
    """Read each path, which is a file, a folder or a pattern. Channels of different files may still clash.

    Raises MediaError for a file that is named and can't be used. One that a folder or a pattern gives is only noted,
    so that a stray file doesn't stop the rest. With `read_toml`, files whose names end in .toml are found too, and are
    given to that. What it raises is passed on.
    """
    suffixes = (*_SUFFIXES, ".toml") if read_toml else _SUFFIXES
    kinds = ".toml file, SDP file or playlist" if read_toml else "SDP file or playlist"
    notes: list[str] = []
    files: dict[str, str] = {}  # by real path, each as it was first written
    named: set[str] = set()  # real paths
    for path in paths:
        if "\0" in path:
            raise MediaError(f"{path!r} is not a path")
        if os.path.isdir(path):
            found = _in_folder(path, suffixes)
        elif _WILDCARD.search(path) and not os.path.lexists(path):
            found = _matching(path, suffixes, notes)
        else:
            found = [path]
            named.add(os.path.realpath(path))
        if not found:
            notes.append(f"{path}: no {kinds} is there")
        for file in found:
            files.setdefault(os.path.realpath(file), file)
        if len(files) > MAX_FILES:
            raise MediaError(f"{path}: more than the limit of {MAX_FILES:,} files in all")

    channels: list[Channel] = []
    for real_path, file in files.items():
        try:
            if real_path not in named and not os.path.isfile(file):
                raise MediaError(f"{file}: not a regular file")
            if read_toml and file.lower().endswith(".toml"):
                imported = Imported(tuple(read_toml(file)), ())
            else:
                imported = _read_file(file)
        except MediaError as error:
            if real_path in named:
                raise
            notes.append(f"{error}; the file is skipped")
            continue
        channels += imported.channels
        notes += imported.notes
        if len(channels) > MAX_CHANNELS:
            raise MediaError(f"{file}: more than the limit of {MAX_CHANNELS:,} channels in all")
    return Imported(tuple(channels), tuple(notes))


def _in_folder(folder: str, suffixes: tuple[str, ...]) -> list[str]:
    """Return a folder's files with these suffixes. Hidden ones, such as the ._ files of macOS, are left out."""
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise MediaError(f"{folder}: cannot be read: {error.strerror}") from None
    wanted = [name for name in names if name.lower().endswith(suffixes) and not name.startswith(".")]
    return [os.path.join(folder, name) for name in wanted]


def _matching(pattern: str, suffixes: tuple[str, ...], notes: list[str]) -> list[str]:
    """Return the files that a pattern matches, and those in the folders that it matches."""
    files = []
    for path in sorted(glob.glob(pattern)):
        try:
            files += _in_folder(path, suffixes) if os.path.isdir(path) else [path]
        except MediaError as error:
            notes.append(f"{error}; the folder is skipped")
    return files


def _read_file(path: str) -> Imported:
    """Read a file as what it holds, whatever its name. The name only decides how to say that it is neither."""
    text = _read_text(path)
    suffix = Path(path).suffix.lower()
    if not text.strip():
        raise MediaError(f"{path}: the file is empty")
    is_sdp = _MEDIA_LINE.search(text) is not None
    if not is_sdp and is_playlist(text):
        return read_playlist(text, path)
    if is_sdp or suffix == ".sdp":
        stem = os.fsencode(Path(path).stem).decode(errors="replace")  # a file's name need not be valid text
        return read_sdp(text, path, stem)
    if _CHANNEL_TABLE.search(text):
        advice = "those are read from the config, or from a show whose name ends in .toml"
        raise MediaError(f"{path}: neither an SDP file nor a playlist: it has [[channel]] entries, and {advice}")
    raise MediaError(f"{path}: neither an SDP file nor a playlist: it has no m= line, and no line with a URL")


def _read_text(path: str) -> str:
    try:
        # Without O_NONBLOCK, opening a FIFO that nobody writes to would wait for ever.
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
            os.set_blocking(file.fileno(), True)
            data = file.read(MAX_PLAYLIST_SIZE + 1)
    except OSError as error:
        raise MediaError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_PLAYLIST_SIZE:
        raise MediaError(f"{path}: larger than the limit of {MAX_PLAYLIST_SIZE >> 20} MiB")
    try:
        return decode_text(data)
    except EncodingError as error:
        raise MediaError(f"{path}: {error}") from None
