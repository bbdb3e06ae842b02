"""Who may connect, with real OVS and a real etcd."""

import signal
import socket
import ssl
import subprocess
from contextlib import ExitStack

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until

pytestmark = pytest.mark.ovs

GROUP = "239.1.1.1"


@pytest.fixture
def pki(tmp_path):
    """Certificates for `mcastd`, `switch`, `etcd` and a mere `server` from `ca`, and for `stranger` from nobody."""

    def make(name, *more):
        command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = "-keyout", f"{name}.key", "-out", f"{name}.pem"
        subprocess.run([*command, "-subj", f"/CN={name}", *files, *more], cwd=tmp_path, check=True, capture_output=True)

    make("ca")
    make("stranger")
    signed = "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1"
    for name in ("mcastd", "switch", "etcd"):
        make(name, *signed)
    make("server", *signed, "-addext", "extendedKeyUsage=serverAuth")
    return tmp_path


def files(pki):
    return f'certificate = "{pki}/mcastd.pem"\nkey = "{pki}/mcastd.key"\nca = "{pki}/ca.pem"\n'


async def test_only_allowed_switches_with_a_certificate_from_the_ca_are_served(net, pki):
    async def use(name):
        await net.ovs.vsctl("set-ssl", f"{pki}/{name}.key", f"{pki}/{name}.pem", f"{pki}/ca.pem")
        await net.ovs.reconnect()

    await net.daemon.start(f'[openflow]\nconnect = ["127.0.0.1:6702"]\nallowed_dpids = ["0x1", "0x2"]\n{files(pki)}')
    await net.build(shapes.from_links((1, 2), (2, 3)))
    await net.daemon.logs("TLS failed: WRONG_VERSION_NUMBER")
    for switch, target in (("s1", "ssl:127.0.0.1:6653"), ("s2", "pssl:6702:127.0.0.1"), ("s3", "ssl:127.0.0.1:6653")):
        await net.ovs.vsctl("set-controller", switch, target)
    await use("stranger")
    await net.daemon.logs("TLS failed: self-signed certificate")
    await net.daemon.logs("certificate verify failed")
    assert (await net.daemon.get("status"))["switches"] == 0

    await use("switch")
    await net.daemon.logs("0x3 is not in openflow.allowed_dpids")
    await net.daemon.settles(switches=2, links=1)
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 100) as stream:
        await viewer.receives(stream)


async def test_switches_that_speak_before_they_are_accepted_are_served(net, pki):
    """As happens when a whole fabric calls at once."""
    context = ssl.create_default_context(cafile=pki / "ca.pem")
    context.check_hostname, context.verify_flags = False, ssl.VERIFY_DEFAULT
    context.load_cert_chain(pki / "switch.pem", pki / "switch.key")
    await net.daemon.start(f"[openflow]\n{files(pki)}")
    net.daemon.process.send_signal(signal.SIGSTOP)
    with ExitStack() as stack:
        callers = []
        for _ in range(4):
            plain = await net.namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
            plain.connect(("127.0.0.1", 6653))
            callers.append(stack.enter_context(context.wrap_socket(plain, do_handshake_on_connect=False)))
            callers[-1].setblocking(False)
            with pytest.raises(ssl.SSLWantReadError):
                callers[-1].do_handshake()
        net.daemon.process.send_signal(signal.SIGCONT)
        for caller in callers:
            caller.settimeout(10)
            caller.do_handshake()
            assert caller.recv(2) == b"\x04\x00"  # OpenFlow 1.3's HELLO


async def test_etcd_is_checked_and_is_shown_a_certificate(net, pki):
    url = "https://127.0.0.1:2379"
    own = "--cert-file", f"{pki}/etcd.pem", "--key-file", f"{pki}/etcd.key"
    await net.etcd.start(url, *own, "--client-cert-auth", "--trusted-ca-file", f"{pki}/ca.pem")
    await net.daemon.start(f'[cluster]\netcd = ["{url}"]\n{files(pki).replace("ca.pem", "stranger.pem")}')
    await net.daemon.logs("certificate verify failed")
    await net.daemon.stop()
    await net.daemon.start(f'[cluster]\netcd = ["{url}"]\n{files(pki)}')
    await net.daemon.logs("elected")


async def test_an_etcd_whose_own_certificate_lacks_client_auth_is_told_so(net, pki):
    url = "https://127.0.0.1:2379"
    own = "--cert-file", f"{pki}/server.pem", "--key-file", f"{pki}/server.key"
    await net.etcd.start(url, *own, "--client-cert-auth", "--trusted-ca-file", f"{pki}/ca.pem")
    await net.daemon.start(f'[cluster]\netcd = ["{url}"]\n{files(pki)}')

    async def names_the_certificate():
        return "must allow clientAuth" in ((await net.daemon.get("status"))["cluster"]["etcd_error"] or "")

    await until(names_the_certificate, "the status names etcd's certificate")
    await net.daemon.logs("must allow clientAuth")
