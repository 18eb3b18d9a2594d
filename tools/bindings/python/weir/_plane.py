import os
from collections.abc import Callable, Iterable
from ctypes import byref, c_char_p, c_int64, c_uint64, c_void_p

from ._bucket import Buckets
from ._errors import InDoubt
from ._feed import Feed
from ._mail import Mail
from ._meter import Meters
from ._native import DEFAULT_TIMEOUT, Text, bind, bind_checked, in_slices, millis, open_handle
from ._quota import Quotas
from ._tx import Transactions

_version = bind("version", c_char_p)
_attach = bind_checked("attach", Text, c_int64, c_void_p)
_detach = bind("detach", None, c_void_p)
_sync = bind_checked("sync", c_void_p, c_int64)
_published = bind_checked("published", c_void_p, c_void_p)


class Plane:
    """A process's attachment to a plane.

    It lasts until this object, and every object that came from it, has been dropped.
    """

    def __init__(self, handle: c_void_p) -> None:
        self._handle = handle

    def buckets(self, policy: str = "pix") -> Buckets:
        return Buckets(self._handle, policy)

    def quotas(self, service: str, failure_policy: Callable[[], bool] | None = None) -> Quotas:
        """Looks up a service that has quotas.

        `failure_policy` says whether to allow a call while the service's upstream server is
        unreachable. If it raises an exception, the call is denied. Without it, the service's
        configured policy applies.
        """
        return Quotas(self._handle, service, failure_policy)

    def meters(self) -> Meters:
        return Meters(self._handle)

    def mail(self) -> Mail:
        return Mail(self._handle)

    def transactions(self) -> Transactions:
        return Transactions(self._handle)

    def feed(self, start: int = 0, kinds: str | Iterable[str] = (), *,
             timeout: float = DEFAULT_TIMEOUT) -> Feed:
        """Reads the published changes from the sequence number `start`. 0 means the oldest."""
        return Feed(self._handle, start, kinds, timeout)

    def sync(self, *, timeout: float = DEFAULT_TIMEOUT) -> None:
        """Waits until every post, bucket, quota and meter call accepted so far is published.

        Raises InDoubt if time runs out first; the calls are then still accepted. Raises Lost, once,
        if the shared memory was discarded before they were published.
        """
        in_slices(timeout, lambda part: _sync(self._handle, part), InDoubt)

    def published(self) -> int:
        """The last published sequence number."""
        sequence = c_uint64()
        _published(self._handle, byref(sequence))
        return sequence.value


def attach(plane: str | os.PathLike[str] = "", *, timeout: float = DEFAULT_TIMEOUT) -> Plane:
    """Attaches this process to a plane, and waits up to `timeout` for its daemon.

    `plane` is a name or a directory. The default is $WEIR_PLANE, or else "default".
    """
    name = os.fsencode(plane)
    return Plane(open_handle(_attach, _detach, Text(name, len(name)), millis(timeout)))


def version() -> str:
    """The release of the library that is loaded."""
    return bytes.decode(_version())
