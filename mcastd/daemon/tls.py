"""TLS for the switches' connections, and for etcd's."""

import ssl
from pathlib import Path

from mcastd.config.sections import ClusterSection, OpenFlowSection


class TlsError(Exception):
    """A file that the config names can't be used. The message starts with its key."""


def for_switches(settings: OpenFlowSection, calling: bool) -> ssl.SSLContext | None:
    """Return the context for connections to switches if `calling`, and else from them.

    None if TLS is not configured. Each side must show a certificate from the CA. A switch's names no host, so none is
    looked for.
    """
    if settings.ca is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT if calling else ssl.PROTOCOL_TLS_SERVER)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    return _load(context, "openflow", settings)


def for_etcd(settings: ClusterSection) -> ssl.SSLContext:
    """Return the context for connections to etcd. With no `ca`, the system's authorities are trusted."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if settings.ca is None:
        context.load_default_certs()
    return _load(context, "cluster", settings)


def _load(context: ssl.SSLContext, section: str, files: OpenFlowSection | ClusterSection) -> ssl.SSLContext:
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    named: dict[str, Path | None] = {"ca": files.ca, "certificate": files.certificate, "key": files.key}
    for key, path in named.items():
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            raise TlsError(f"{section}.{key}: cannot read {path}: {error.strerror}") from None
    try:
        if files.ca:
            context.load_verify_locations(files.ca)
    except ssl.SSLError:
        raise TlsError(f"{section}.ca: {files.ca} holds no certificate in PEM format") from None
    try:
        if files.certificate:
            context.load_cert_chain(files.certificate, files.key, password="")
    except ssl.SSLError as error:
        if error.reason == "KEY_VALUES_MISMATCH":
            fault = "is not the key of"
        else:
            fault = "must be a PEM key with no password, for"
        raise TlsError(f"{section}.key: {files.key} {fault} the PEM certificate {files.certificate}") from None
    return context
