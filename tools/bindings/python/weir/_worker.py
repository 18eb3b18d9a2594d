import atexit
import inspect
import json
import logging
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from ctypes import (CFUNCTYPE, Structure, byref, c_bool, c_int32, c_int64, c_uint32, c_uint64,
                    c_void_p)
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, overload

from ._errors import BadInput
from ._native import Text, bind, bind_checked, millis, open_handle, struct_at, text, to_json
from ._tx import Transactions


class CStep(Structure):
    _fields_ = [("transaction", c_uint64), ("attempt", c_uint64), ("data", Text), ("config", Text),
                ("idempotency_key", Text), ("child_error", Text), ("child_returned", c_bool),
                ("child_failed", c_bool)]


class CStepResult(Structure):
    _fields_ = [("data", Text), ("text", Text), ("time_ms", c_int64), ("kind", c_int32)]


CStepType = CFUNCTYPE(None, c_void_p, c_void_p)

_switch = bind("step_switch", c_bool, c_void_p, Text, c_void_p)
_owner = bind("step_owner", Text, c_void_p)
_key = bind("step_key", Text, c_void_p)
_external_id = bind("step_external_id", Text, c_void_p)
_undone_output = bind("step_undone_output", Text, c_void_p)
_heartbeat = bind("step_heartbeat", c_bool, c_void_p)
_cancel_waits = bind("step_cancel_waits", c_bool, c_void_p)
_revoked = bind("step_revoked", c_bool, c_void_p)
_report_progress = bind_checked("step_report_progress", c_void_p, Text)
_finish = bind("step_finish", None, c_void_p, c_void_p)
_open = bind_checked("worker_open", c_void_p, Text, Text, c_void_p)
_add = bind_checked("worker_add", c_void_p, Text, CStepType, c_void_p)
_run = bind_checked("worker_run", c_void_p, c_uint32)
_stop = bind("worker_stop", None, c_void_p)
_close = bind("worker_close", None, c_void_p)
_SUCCEED, _CHECKPOINT, _SLEEP, _FAIL, _ABORT, _TIME_OUT, _RETRY, _WAIT, _CALL, _NOT_NOW = range(10)


@dataclass(frozen=True)
class Child:
    failed: bool  # if so, its steps have been compensated
    error: str


class Step:
    """What a step sees. Its methods work only until the step returns."""

    def __init__(self, place: c_void_p) -> None:
        self._place: c_void_p | None = place
        self._lock = threading.Lock()
        seen = struct_at(place, CStep)
        self.transaction: int = seen.transaction
        self.attempt: int = seen.attempt  # from 1
        self.data: Any = json.loads(str(seen.data))  # a change is kept only if it is returned
        self.config: dict[str, Any] = json.loads(str(seen.config))
        self.idempotency_key = str(seen.idempotency_key)  # the same each time that this step runs
        self.owner, self.key = str(_owner(place)), str(_key(place))
        self.external_id = str(_external_id(place))
        self.cancel_waits = bool(_cancel_waits(place))  # if so, finish even when revoked
        # In a compensation: the data as the step that is being undone left it. Otherwise None.
        self.undone_output: Any = json.loads(str(_undone_output(place)) or "null")
        # Set when the step runs again because the pipeline that it called has returned.
        child = Child(seen.child_failed, str(seen.child_error))
        self.child = child if seen.child_returned else None

    def switch(self, name: str, default: Any = None) -> Any:
        """The switch's value, or `default` if it is not set."""
        with self._lock:
            found = _switch(self._running(), text(name), byref(value := Text()))
            return json.loads(str(value)) if found else default

    def revoked(self) -> bool:
        """Whether the transaction was cancelled, or this step overran its time limit.

        If so, what the step returns is not used, but if it succeeds, it can be compensated.
        """
        with self._lock:
            return self._place is None or bool(_revoked(self._place))

    def heartbeat(self) -> bool:
        """Gives the step its whole time limit again, from now. False if it has been revoked."""
        with self._lock:
            return self._place is not None and bool(_heartbeat(self._place))

    def report_progress(self, report: Any) -> None:
        with self._lock:
            _report_progress(self._running(), to_json(report))

    def _running(self) -> c_void_p:
        if self._place is None:
            raise BadInput("the step has already returned")
        return self._place

    def _end(self) -> None:
        with self._lock:
            self._place = None


class StepResult:
    """What a step returns when it wants more than to succeed with new data.

    Wherever `data` is None, the transaction's data stays as it was.
    """

    def __init__(self, kind: int, data: Any = None, words: str = "", time: float = 0) -> None:
        self._result = CStepResult(Text() if data is None else to_json(data), text(words),
                                   millis(time), kind)

    @staticmethod
    def succeed(data: Any = None) -> "StepResult":
        return StepResult(_SUCCEED, data)

    @staticmethod
    def checkpoint(data: Any = None) -> "StepResult":
        """Succeeds, and publishes that before the next step runs.

        A crash then does not repeat this step or those before it.
        """
        return StepResult(_CHECKPOINT, data)

    @staticmethod
    def sleep(time: float, data: Any = None) -> "StepResult":
        return StepResult(_SLEEP, data, time=time)

    @staticmethod
    def fail(why: str) -> "StepResult":
        """Fails. The steps that succeeded before it are undone by their compensations."""
        return StepResult(_FAIL, words=why)

    @staticmethod
    def abort(why: str) -> "StepResult":
        """Ends the whole transaction, and undoes nothing unless `compensate_on` says so."""
        return StepResult(_ABORT, words=why)

    @staticmethod
    def time_out(why: str) -> "StepResult":
        return StepResult(_TIME_OUT, words=why)

    @staticmethod
    def retry(why: str, delay: float = 0) -> "StepResult":
        """Runs this step again after `delay`, or after its usual back-off if that is 0."""
        return StepResult(_RETRY, words=why, time=delay)

    @staticmethod
    def not_now(why: str, delay: float = 0) -> "StepResult":
        """As retry(), but it uses up no attempt, and the back-off does not grow."""
        return StepResult(_NOT_NOW, words=why, time=delay)

    @staticmethod
    def wait_for(switch: str, timeout: float = 0) -> "StepResult":
        """Sleeps until the switch is next set, and then runs this step again."""
        return StepResult(_WAIT, words=switch, time=timeout)

    @staticmethod
    def call(pipeline: str, data: Any = None) -> "StepResult":
        """Calls another pipeline as a child, and runs this step again when the child returns."""
        return StepResult(_CALL, data, pipeline)


StepType = Callable[[Step], Any]
Decorated = TypeVar("Decorated", bound=StepType)
Jobs = queue.SimpleQueue[Callable[[], None] | None]


def name_of(step: Step | None) -> str:
    if step is None:
        return "a step"
    return (f"transaction {step.transaction}, step {step.config.get('type')!r}, "
            f"attempt {step.attempt}: the step")


def run_step(type: StepType, place: c_void_p, done: threading.Event) -> None:
    step = None
    try:
        step = Step(place)
        value = type(step)
        result = value if isinstance(value, StepResult) else StepResult.succeed(value)
        _finish(place, byref(result._result))
    except BaseException as error:
        logging.getLogger("weir").exception("%s raised, so it is tried again", name_of(step))
        _finish(place, byref(StepResult.retry(repr(error))._result))
    finally:
        if step:
            step._end()
        done.set()


def hand_over(jobs: Jobs, type: StepType, address: int, context: int) -> None:
    """Passes a step from one of the library's threads to a Python thread, which runs it.

    Python forgets a thread of the library's between calls, so a step that ran there would lose its
    threading.local values.
    """
    done = threading.Event()
    jobs.put(partial(run_step, type, c_void_p(address), done))
    done.wait()


def do_jobs(jobs: Jobs) -> None:
    while job := jobs.get():
        job()


class Worker:
    """Runs one group's steps in this process. Every step runs at least once.

    It gets only the steps whose types it has: its own, and all the built-in ones but `exec`.
    """

    def __init__(self, transactions: Transactions, group: str, version: str = "") -> None:
        self._handle = open_handle(_open, _close, transactions._plane, text(group), text(version))
        self._jobs: Jobs = queue.SimpleQueue()
        self._callbacks: list[object] = []
        self._busy = threading.Lock()

    @overload
    def step(self, function_or_name: Decorated, /) -> Decorated: ...

    @overload
    def step(self, function_or_name: str, /) -> Callable[[Decorated], Decorated]: ...

    def step(self, function_or_name: StepType | str, /) -> Any:
        """Makes a function a step type: `@worker.step`, or `@worker.step("another-name")`.

        The function gets a Step, and returns the new data, None to keep the data, or a StepResult.
        If it raises an exception, the step is tried again.
        """
        if isinstance(function_or_name, str):
            return partial(self._add, function_or_name)
        return self._add(function_or_name.__name__, function_or_name)

    def run(self, threads: int = 1) -> None:
        """Works until stop() or KeyboardInterrupt, and then lets the running steps finish."""
        if not 1 <= threads <= 512:
            raise BadInput("a worker has 1 to 512 threads")
        if not self._busy.acquire(blocking=False):
            raise BadInput("the worker is already running")
        ended: Future[None] = Future()
        # This thread stays in Python, where it can handle signals.
        runner = threading.Thread(target=self._work, args=(threads, ended), daemon=True)

        def wind_down() -> None:
            self.stop()
            runner.join()

        runner.start()
        atexit.register(wind_down)  # the library's threads must not outlive the interpreter
        try:
            ended.result()
        finally:
            wind_down()
            atexit.unregister(wind_down)

    def stop(self) -> None:
        """Stops the worker for good. It may be called from any thread, or a signal handler."""
        _stop(self._handle)

    def _add(self, name: str, function: Decorated) -> Decorated:
        if inspect.iscoroutinefunction(function):
            raise BadInput(f"the step {name!r} is async; use asyncio.run() in a plain function")
        if not self._busy.acquire(blocking=False):
            raise BadInput("steps must be added before the worker runs")
        try:
            self._callbacks.append(CStepType(partial(hand_over, self._jobs, function)))
            _add(self._handle, text(name), self._callbacks[-1], None)
        finally:
            self._busy.release()
        return function

    def _work(self, threads: int, ended: "Future[None]") -> None:
        hands = []
        try:
            for _ in range(threads):
                hand = threading.Thread(target=do_jobs, args=(self._jobs,), daemon=True)
                hand.start()
                hands.append(hand)
            _run(self._handle, threads)
            ended.set_result(None)
        except BaseException as error:
            ended.set_exception(error)
        for hand in hands:
            self._jobs.put(None)
        for hand in hands:
            hand.join()
        self._busy.release()
