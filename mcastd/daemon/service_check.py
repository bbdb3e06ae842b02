"""The part of `mcastd --check` that looks at a config as mcastd.service will: as its user, and from its sandbox."""

import grp
import os
import pwd
import re
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mcastd.config.paths import SYSTEM_CONFIG
from mcastd.config.sections import Config
from mcastd.config.values import Section
from mcastd.daemon.unit_file import NAME, Unit

_CREDENTIALS = Path("/run/credentials", NAME)
_FILE_KEYS = "certificate", "key", "ca", "token_file"
_SEALED = "LoadCredentialEncrypted", "SetCredential", "SetCredentialEncrypted"  # only systemd makes files of these
_NOBODY = 65534  # stands for a user that systemd makes at each start, and that owns nothing


def problems(unit: Unit, config: Config, path: Path) -> list[str]:
    """Say what would keep the service from using the config at `path`. A file that it doesn't run with has no such."""
    if not _is_config_of(unit, path):
        return []
    found = []
    if obstacle := _read_obstacle(unit, path.absolute()):
        found.append(obstacle)
    for section, key, named in _files(config):
        if obstacle := _file_obstacle(unit, _directory(unit) / named):
            found.append(f"{section}.{key}: {obstacle}")
    for named in config.channels.files.paths:
        if os.path.exists(named) and (obstacle := _read_obstacle(unit, _directory(unit) / named)):
            found.append(f"channels.files: {obstacle}")
    if "dir" in config.state.model_fields_set and (obstacle := _write_obstacle(unit, config.state.dir)):
        found.append(f"state.dir: {obstacle}")
    if "socket" in config.api.model_fields_set and (obstacle := _write_obstacle(unit, config.api.socket.parent)):
        found.append(f"api.socket: {obstacle}")
    return found


def with_real_files(unit: Unit, config: Config, path: Path) -> Config:
    """Return the config with each credential's path replaced by the file that systemd will copy there.

    A section with a credential that has no such file comes back with no files, so that none of them is read.
    """
    sections: dict[str, dict[str, Path | None]] = {}
    sealed = set()
    for section, key, named in _files(config):
        file = _directory(unit) / named if _is_config_of(unit, path) else named
        if file.parent == _CREDENTIALS and _is_sealed(unit, file.name):
            sealed.add(section)
        elif file.parent == _CREDENTIALS:
            file = _sources(unit).get(file.name, file)
        sections.setdefault(section, {})[key] = file
    for section in sealed:
        sections[section] = dict.fromkeys(sections[section])
    changed = {section: getattr(config, section).model_copy(update=files) for section, files in sections.items()}
    return config.model_copy(update=changed)


def _files(config: Config) -> Iterator[tuple[str, str, Path]]:
    """Each file that the config names for reading, with its section and its key."""
    for name, section in config:
        if isinstance(section, Section):
            for key in _FILE_KEYS:
                if file := getattr(section, key, None):
                    yield name, key, file


def _is_config_of(unit: Unit, path: Path) -> bool:
    option = re.search(r"""--config[= ]\s*["']?([^\s"']+)""", unit.value("ExecStart"))
    used = _directory(unit) / option[1] if option else SYSTEM_CONFIG
    return os.path.realpath(used) == os.path.realpath(path)


def _directory(unit: Unit) -> Path:
    """Where the service's relative paths start."""
    return Path(unit.value("WorkingDirectory").removeprefix("-") or "/")


def _sources(unit: Unit) -> dict[str, Path]:
    """The file or directory behind each LoadCredential=, by the credential's name."""
    sources = {}
    for value in unit.values("LoadCredential"):
        name, _, source = value.partition(":")
        path = Path("/etc/credstore", source or name)  # an absolute source replaces the directory
        if os.path.isdir(path):
            sources.update({f"{name}_{file.name}": file for file in path.glob("*")})
        else:
            sources[name] = path
    return sources


def _is_sealed(unit: Unit, name: str) -> bool:
    return any(value.partition(":")[0] == name for key in _SEALED for value in unit.values(key))


def _file_obstacle(unit: Unit, file: Path) -> str | None:
    """Why the service can't read a key, a certificate or a token. That the file is missing is reported later."""
    if file.parent == _CREDENTIALS:
        if file.name in _sources(unit) or _is_sealed(unit, file.name):
            return None
        return f"{NAME} has no such credential; add LoadCredential={file.name}:FILE with: systemctl edit mcastd"
    if os.path.exists(file) and (obstacle := _read_obstacle(unit, file)):
        return f"{obstacle}, or pass it in with LoadCredential="
    return None


def _read_obstacle(unit: Unit, file: Path) -> str | None:
    """Why the service can't read a file, and what to do about it."""
    for hidden in _hidden_directories(unit):
        if file.is_relative_to(hidden) or file.resolve().is_relative_to(hidden):
            return f"{NAME} hides {hidden}, so it cannot read {file}; move the file to {SYSTEM_CONFIG.parent}"
    user = unit.value("User") or ("mcastd" if unit.is_on("DynamicUser") else "root")
    if os.geteuid() != 0 or user in ("root", "0"):  # only root can try it as another user
        return None
    if _can_read(unit, user, file):
        return None
    return f"the user {user} of {NAME} cannot read {file}; give it access to the file and its directories"


def _hidden_directories(unit: Unit) -> list[str]:
    if unit.values("BindPaths") or unit.values("BindReadOnlyPaths"):  # these may bring anything back
        return []
    hidden = []
    if unit.is_on("ProtectHome") and unit.value("ProtectHome") != "read-only":
        hidden += ["/home", "/root", "/run/user"]
    if unit.is_on("PrivateTmp") or unit.is_on("DynamicUser"):
        hidden += ["/tmp", "/var/tmp"]
    return hidden


def _can_read(unit: Unit, user: str, file: Path) -> bool:
    """Have the kernel decide, which also counts each directory on the way, and ACLs."""
    try:
        account = pwd.getpwuid(int(user)) if user.isdecimal() else pwd.getpwnam(user)
        uid = account.pw_uid
        gid = account.pw_gid
        groups = os.getgrouplist(account.pw_name, gid)
    except KeyError:
        uid = gid = _NOBODY
        groups = []
    for name in unit.words("Group") + unit.words("SupplementaryGroups"):
        with suppress(KeyError):
            groups.append(int(name) if name.isdecimal() else grp.getgrnam(name).gr_gid)
    try:
        trial = subprocess.run(["/bin/sh", "-c", 'test -r "$0"', file], user=uid, group=gid, extra_groups=groups)
    except OSError:  # root in a container that has no other users
        return True
    return trial.returncode == 0


def _write_obstacle(unit: Unit, named: Path) -> str | None:
    """Why the service can't write to a directory, and what to do about it."""
    if unit.value("ProtectSystem") != "strict" and not unit.is_on("DynamicUser"):
        return None
    writable = [Path("/var/lib", name) for name in unit.words("StateDirectory")]
    writable += [Path("/run", name) for name in unit.words("RuntimeDirectory")]
    writable += [Path(word.lstrip("-+")) for word in unit.words("ReadWritePaths")]
    writable += [Path("/tmp"), Path("/var/tmp"), Path("/dev/shm")]
    directory = _directory(unit) / named
    if unit.values("BindPaths") or any(directory.resolve().is_relative_to(path.resolve()) for path in writable):
        return None
    return f"{NAME} may not write to {directory}; add it to ReadWritePaths= with: systemctl edit mcastd"
