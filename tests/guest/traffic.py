"""Runs in the guest: `traffic.py send GROUP ADDRESS SIZE` or `traffic.py watch GROUP ADDRESS [only|except SOURCE]`.

The sender numbers its packets, and the viewer prints each number. ADDRESS picks the interface. Both end by themselves.
"""

import signal
import socket
import sys
import time

PORT = 5004
INTERVAL = 0.1
LIFETIME = 1800
SOURCE_OPTIONS = {"except": 38, "only": 39}  # Linux's IP_BLOCK_SOURCE and IP_ADD_SOURCE_MEMBERSHIP


def send(group, address, size):
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(address))
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 8)
    for number in range(int(LIFETIME / INTERVAL)):
        sender.sendto(str(number).encode().ljust(int(size)), (group, PORT))
        time.sleep(INTERVAL)


def watch(group, address, mode=None, source=None):
    viewer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    viewer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    viewer.bind((group, PORT))
    request = socket.inet_aton(group) + socket.inet_aton(address)
    if mode != "only":
        viewer.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    if mode:
        viewer.setsockopt(socket.IPPROTO_IP, SOURCE_OPTIONS[mode], request + socket.inet_aton(source))
    while True:
        print(int(viewer.recv(65536)), flush=True)


if __name__ == "__main__":
    signal.alarm(LIFETIME)
    {"send": send, "watch": watch}[sys.argv[1]](*sys.argv[2:])
