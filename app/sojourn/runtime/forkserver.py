"""The fork server: the process that forks solver processes, with scipy loaded and no threads.

The service sends it one socket for each process wanted. When the service ends, however abruptly, the
control socket closes, and the fork server takes every process down with it, even one deep inside LAPACK.
"""

import contextlib
import gc
import os
import signal
import socket
import sys

from sojourn.runtime.handler import Handler, preload
from sojourn.runtime.logs import configure_logs
from sojourn.runtime.resources import confine
from sojourn.runtime.wire import DONE, pack, unpack


def _serve(channel: socket.socket) -> None:
    stream = channel.makefile("rb")

    def read(size: int) -> bytes:
        data = stream.read(size)
        if len(data) < size:
            raise EOFError
        return data

    handler = Handler()
    with contextlib.suppress(EOFError, ConnectionError):
        channel.sendall(pack([DONE, b"%d" % os.getpid()]))
        while True:
            channel.sendall(pack(handler.handle(unpack(read))))


def _fork(control: socket.socket, descriptor: int, memory_bytes: int, niceness: int) -> None:
    if os.fork():
        return
    try:
        control.close()
        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGCHLD):
            signal.signal(number, signal.SIG_DFL)
        confine(memory_bytes, niceness)
        _serve(socket.socket(fileno=descriptor))
    finally:
        os._exit(0)


def main(descriptor: str, memory_bytes: str, log_level: str) -> None:
    # An ignored SIGCHLD reaps the children. A supervisor's SIGTERM is for the service, which drains first.
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGCHLD):
        signal.signal(number, signal.SIG_IGN)
    configure_logs(log_level)
    preload()
    # Collections in a child would otherwise write to, and so copy, the pages that it shares.
    gc.freeze()
    control = socket.socket(fileno=int(descriptor))
    with contextlib.suppress(ConnectionError):
        while True:
            niceness, descriptors, _, _ = socket.recv_fds(control, 1, 1)
            if not descriptors:
                break
            # If the fork fails, the service sees the socket close.
            with contextlib.suppress(OSError):
                _fork(control, descriptors[0], int(memory_bytes), niceness[0])
            os.close(descriptors[0])
    os.killpg(os.getpid(), signal.SIGUSR1)
    with contextlib.suppress(ChildProcessError):
        os.wait()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
