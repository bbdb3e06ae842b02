"""Runs in the guest: `traffic.py send GROUP ADDRESS SIZE` or `traffic.py watch GROUP ADDRESS`.

The sender numbers its packets, and the viewer prints each number. ADDRESS picks the interface. Both end by themselves.
"""

import signal
import socket
import sys
import time

PORT = 5004
INTERVAL = 0.1
LIFETIME = 1800


def send(group, address, size):
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(address))
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 8)
    for number in range(int(LIFETIME / INTERVAL)):
        sender.sendto(str(number).encode().ljust(int(size)), (group, PORT))
        time.sleep(INTERVAL)


def watch(group, address):
    viewer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    viewer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    viewer.bind((group, PORT))
    viewer.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + socket.inet_aton(address))
    while True:
        print(int(viewer.recv(65536)), flush=True)


if __name__ == "__main__":
    signal.alarm(LIFETIME)
    {"send": send, "watch": watch}[sys.argv[1]](*sys.argv[2:])
