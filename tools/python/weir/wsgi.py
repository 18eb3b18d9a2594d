"""WSGI middleware that limits requests with a bucket policy, and meters them."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from . import BadInput, Buckets, Decision, Outcome, Phase, Plane, TraceId

__all__ = ["Middleware", "client_address"]

_Headers = list[tuple[str, str]]


def client_address(environ: WSGIEnvironment) -> str:
    """The peer's address, which behind a proxy is the proxy's. A Unix socket's is "local"."""
    return str(environ.get("REMOTE_ADDR") or "local")


class Middleware:
    """Takes tokens for each request, and records it as usage.

    policy:    the bucket policy, or None to meter without limiting
    entity:    whose bucket a request takes from; None lets it pass, unlimited and unmetered
    tokens:    how many it takes
    meter:     whether to record usage
    tenant:    whose usage it is; by default the entity's
    app_name:  the events' `app`
    fail_open: whether to serve, in place of a 503, while the plane is unavailable
    timeout:   the seconds to wait for room in the plane

    The application finds the request's TraceId in environ["weir.trace"].
    """

    def __init__(self, application: WSGIApplication, plane: Plane, policy: str | None, *,
                 entity: Callable[[WSGIEnvironment], str | None] = client_address,
                 tokens: Callable[[WSGIEnvironment], int] | int = 1, meter: bool = True,
                 tenant: Callable[[WSGIEnvironment], str] | None = None, app_name: str = "",
                 fail_open: bool = False, timeout: float = 0) -> None:
        self._application = application
        self._buckets = None if policy is None else plane.buckets(policy)
        self._meters = plane.meters() if meter else None
        self._entity = entity
        self._tokens = tokens
        self._tenant = tenant
        self._app_name = app_name
        self._fail_open = fail_open
        self._timeout = timeout

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        entity = self._entity(environ)
        if entity is None:
            return self._application(environ, start_response)
        tenant = self._tenant(environ) if self._tenant else entity
        trace = _trace_for(environ, tenant)
        if trace is None:
            return _refuse(environ, start_response, "400 Bad Request", [])
        environ["weir.trace"] = trace

        refusal, headers = self._admit(environ, entity, trace)
        if refusal:
            return _refuse(environ, start_response, refusal, headers)
        response = _Response(start_response, headers, partial(self._record, Phase.RESPONSE, trace))
        return response.of(self._application, environ)

    def _admit(self, environ: WSGIEnvironment, entity: str, trace: TraceId) -> tuple[str, _Headers]:
        """The status of the refusal, if there is one, and the headers to add."""
        attributes = {"method": _shortened(environ.get("REQUEST_METHOD", ""), 16),
                      "path": _shortened(environ.get("SCRIPT_NAME", "")
                                         + environ.get("PATH_INFO", ""), 128)}
        tokens = self._tokens(environ) if callable(self._tokens) else self._tokens
        headers = []
        if self._buckets and tokens != 0:
            taken = self._buckets.take(entity, tokens, timeout=self._timeout)
            if taken.outcome is Outcome.OVER_LIMIT:
                self._record(Phase.DENIED, trace, attributes)
                return "429 Too Many Requests", _rate_headers(self._buckets, entity, taken)
            if refusal := self._refusal(taken):
                return refusal, []
            headers = _rate_headers(self._buckets, entity, taken) if taken else []
        # Before the work, so that it counts even if this process dies over it.
        recorded = self._record(Phase.REQUEST, trace, attributes)
        return "" if recorded is None else self._refusal(recorded), headers

    def _refusal(self, decision: Decision) -> str:
        if decision.allowed or (decision.unavailable and self._fail_open):
            return ""
        if decision.outcome in (Outcome.INVALID, Outcome.INVALID_EVENT):
            return "400 Bad Request"
        return "503 Service Unavailable"

    def _record(self, phase: Phase, trace: TraceId, attributes: dict[str, Any]) -> Decision | None:
        if self._meters is None:
            return None
        return self._meters.record(attributes=attributes, phase=phase, trace=trace,
                                   app=self._app_name, timeout=self._timeout)


class _Response:
    """Adds headers to an application's response, counts its bytes, and tells of its end."""

    def __init__(self, start_response: StartResponse, headers: _Headers,
                 on_end: Callable[[dict[str, Any]], object]) -> None:
        self._start_response = start_response
        self._headers = headers
        self._on_end: Callable[[dict[str, Any]], object] | None = on_end
        self._body: Iterable[bytes] = ()
        self._status = 500  # which is what the server says if the application raises first
        self._bytes = 0

    def of(self, application: WSGIApplication, environ: WSGIEnvironment) -> "_Response":
        try:
            self._body = application(environ, self._start)
        except BaseException:
            self._fail()
            self.close()
            raise
        return self

    def __iter__(self) -> Iterator[bytes]:
        try:
            for part in self._body:
                self._bytes += len(part)
                yield part
        except Exception:
            self._fail()
            raise

    def close(self) -> None:
        on_end, self._on_end = self._on_end, None
        if on_end is None:
            return
        try:
            getattr(self._body, "close", lambda: None)()
        finally:
            on_end({"status": self._status, "bytes": self._bytes})

    def _start(self, status: str, headers: _Headers,
               exc_info: Any = None) -> Callable[[bytes], object]:
        write = self._start_response(status, [*headers, *self._headers], exc_info)
        self._status = int(status[:3])

        def counting(part: bytes) -> object:
            self._bytes += len(part)
            return write(part)

        return counting

    def _fail(self) -> None:
        if self._bytes == 0:  # the headers are yet to go
            self._status = 500


def _trace_for(environ: WSGIEnvironment, tenant: str) -> TraceId | None:
    """The caller's baggage is not read, so it cannot have another tenant billed."""
    try:
        trace = TraceId.from_headers(environ.get("HTTP_TRACEPARENT", ""))
        return trace.with_tenant(tenant) if tenant else None
    except BadInput:
        return None


def _shortened(text: str, size: int) -> str:
    """WSGI gives each byte as one character."""
    return text[:size].encode("latin-1", "replace").decode(errors="replace")


def _rate_headers(buckets: Buckets, entity: str, decision: Decision) -> _Headers:
    """The same as the daemon's HTTP front gives."""
    balance = buckets.peek(entity)
    if balance is None:
        return []
    limit = balance.limit
    policy = f'"{buckets.policy}";q={limit.capacity}'
    if limit.refill > 0:
        period = round(limit.period * 1000)
        to_fill = (-(-limit.capacity * period // limit.refill) if limit.smooth
                   else -(-limit.capacity // limit.refill) * period)
        policy += f";w={min(-(-to_fill // 1000), 10**15 - 1)}"
    state = f'"{buckets.policy}";r={max(decision.tokens, 0)}'
    wait = balance.full_after if decision else decision.retry_after
    if wait == math.inf:
        return [("RateLimit-Policy", policy), ("RateLimit", state)]
    headers = [("RateLimit-Policy", policy), ("RateLimit", f"{state};t={math.ceil(wait)}")]
    return headers if decision else [*headers, ("Retry-After", str(math.ceil(wait)))]


def _refuse(environ: WSGIEnvironment, start_response: StartResponse, status: str,
            headers: _Headers) -> Iterable[bytes]:
    body = f"{status}\n".encode()
    start_response(status, [("Content-Type", "text/plain"), ("Content-Length", str(len(body))),
                            *headers])
    return [] if environ.get("REQUEST_METHOD") == "HEAD" else [body]
