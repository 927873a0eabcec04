"""System V shared memory and semaphores, through the C library."""

from __future__ import annotations

import ctypes
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

_SEM_UNDO = 0x1000
_LOCK_PATIENCE_S = 2

libc = ctypes.CDLL(None, use_errno=True)
libc.shmget.argtypes = ctypes.c_int, ctypes.c_size_t, ctypes.c_int
libc.shmat.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_int
libc.shmat.restype = ctypes.c_ssize_t
libc.shmdt.argtypes = (ctypes.c_void_p,)


class _Operation(ctypes.Structure):
    _fields_ = (("number", ctypes.c_ushort), ("change", ctypes.c_short), ("flags", ctypes.c_short))


def checked(result: int) -> int:
    if result == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class Segment:
    """Shared memory that exists already, with the semaphore of the same key."""

    def __init__(self, key: int) -> None:
        self._key = key
        self._memory = checked(libc.shmget(key, 0, 0))
        self._semaphore = checked(libc.semget(key, 1, 0))
        self.address = checked(libc.shmat(self._memory, None, 0))

    def __del__(self) -> None:
        """Detaching waits until no thread can still touch the memory."""
        if address := getattr(self, "address", None):
            libc.shmdt(address)

    def holds(self, size: int) -> bool:
        """Whether the key still names this memory, and it has at least `size` bytes."""
        return bool(libc.shmget(self._key, size, 0) == self._memory)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The kernel frees the lock if this process dies while it holds it."""
        self._change(-1)
        try:
            yield
        finally:
            self._change(1)

    def _change(self, change: int) -> None:
        operation, patience = _Operation(0, change, _SEM_UNDO), (ctypes.c_long * 2)(_LOCK_PATIENCE_S, 0)
        while (result := libc.semtimedop(self._semaphore, ctypes.byref(operation), ctypes.c_size_t(1), patience)) == -1:
            if ctypes.get_errno() == errno.EAGAIN:
                raise TimeoutError("another module holds the ring's lock; if it has died, restart Earthworm")
            if ctypes.get_errno() != errno.EINTR:
                break
        checked(result)
