"""Keeps the tests, and every Ray that they start, off the real network."""

import ctypes
import fcntl
import os
import socket
import struct
import sys
from pathlib import Path

_NEW_USER, _NEW_NETWORK = 0x10000000, 0x40000000
_SET_FLAGS, _SET_ADDRESS, _UP_AND_RUNNING = 0x8914, 0x8916, 0x41


def only_loopback():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


def leave_the_network():
    """Moves this process into a network namespace with loopback alone, if the system allows it.

    Each of pytest's workers does so again, and then has all ports to itself.
    """
    if sys.platform != "linux":
        return
    user, group = os.geteuid(), os.getegid()
    if ctypes.CDLL(None).unshare(_NEW_NETWORK | (_NEW_USER if user else 0)):
        return
    if user:
        for file, line in (
            ("setgroups", "deny"),
            ("uid_map", f"{user} {user} 1"),
            ("gid_map", f"{group} {group} 1"),
        ):
            Path("/proc/self", file).write_text(line)
    with socket.socket() as control:
        fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP_AND_RUNNING))


def add_a_second_address():
    """Slurm asks glibc for addresses in a way that finds none while 127.0.0.1 is the only one."""
    request = struct.pack("16sH2x4s16x", b"lo:1", socket.AF_INET, socket.inet_aton("127.0.0.2"))
    with socket.socket() as control:
        fcntl.ioctl(control, _SET_ADDRESS, request)


def move_home(folder):
    """A Ray head that finds this file in its home does not ask the cloud metadata addresses where it is."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    for name in [
        name for name in os.environ if name.startswith(("RAY_", "MBOTUNE_")) or name.lower().endswith("_proxy")
    ]:
        del os.environ[name]
    os.environ.update(HOME=str(folder), RAY_USAGE_STATS_ENABLED="0", RAY_TMPDIR=str(folder))
