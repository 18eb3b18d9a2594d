"""Decorated functions as a pipeline's steps."""

import threading
import unittest

from python_package import PlaneCase, weir
from scratch_plane import PATIENCE, eventually


class Steps(PlaneCase):
    config = 'group.main = { backoff = "1ms", attempts = 3 }'
    flags = ()

    def setUp(self):
        super().setUp()
        self.transactions = self.plane.transactions()
        self.worker = weir.Worker(self.transactions, "main", "1.2")

    def work(self, threads=1):
        thread = threading.Thread(target=self.worker.run, args=(threads,))
        thread.start()
        self.addCleanup(thread.join)
        self.addCleanup(self.worker.stop)

    def begin(self, *steps, data=None):
        steps = [{"type": step} if isinstance(step, str) else step for step in steps]
        self.transactions.define("p", {"steps": steps})
        return self.transactions.start(weir.Start("p", data)).id

    def end_of(self, id):
        ended = self.transactions.await_end(id, PATIENCE)
        return ended.status, ended.error or ended.data

    def test_what_a_step_returns_is_the_next_ones_data(self):
        @self.worker.step
        def add(step):
            return step.data + step.config["amount"]

        @self.worker.step("look-only")
        def look(step):
            step.report_progress({"saw": step.data})

        self.work()
        id = self.begin({"type": "add", "amount": -2}, "look-only", {"type": "add", "amount": 0},
                        data=2)
        self.assertEqual(self.end_of(id), ("success", 0))
        self.assertEqual(self.transactions.status(id).progress, {"saw": 0})
        self.assertEqual(look.__name__, "look")

    def test_a_step_that_raises_or_returns_no_json_is_tried_again_under_one_key(self):
        keys = []

        @self.worker.step
        def flaky(step):
            keys.append(step.idempotency_key)
            if step.attempt == 1:
                raise SystemExit("not now")
            return object() if len(keys) < 4 else "paid"

        self.work()
        with self.assertLogs("weir"):
            id = self.begin("flaky")
            status, error = self.end_of(id)
            self.assertEqual(status, "internal-error")
            self.assertIn("not JSON serializable", error)
            again = self.transactions.retry(id).id
            self.assertEqual(self.end_of(again), ("success", "paid"))
        self.assertEqual((len(set(keys)), self.transactions.status(again).retry_of), (1, id))

    def test_each_kind_of_result_has_its_effect(self):
        undone = []
        self.worker.step("do")(lambda step: weir.StepResult.checkpoint())
        self.worker.step("undo")(lambda step: undone.append(step.transaction))
        self.worker.step("end")(lambda step: getattr(weir.StepResult, step.data[0])(*step.data[1:]))
        self.work()
        for result, end in ((["fail", "no"], ("failed", "no")),
                            (["abort", "no"], ("aborted", "no")),
                            (["time_out", "no"], ("timeout", "no")),
                            (["succeed", False], ("success", False)),
                            (["sleep", 0.01, "awake"], ("success", "awake"))):
            id = self.begin({"type": "do", "compensate": {"type": "undo"}}, "end", data=result)
            self.assertEqual(self.end_of(id), end)
            self.assertEqual(id in undone, result[0] == "fail")

    def test_a_step_waits_for_a_switch_and_calls_a_child(self):
        self.transactions.define("child", {"steps": [{"type": "refuse"}]})
        self.worker.step("refuse")(lambda step: weir.StepResult.fail(f"not {step.data}"))

        @self.worker.step
        def parent(step):
            if step.child:
                return [step.child.failed, step.child.error]
            if step.switch("go") is None:
                return weir.StepResult.wait_for("go")
            return weir.StepResult.call("child", step.switch("go"))

        self.work()
        id = self.begin("parent")
        eventually(lambda: self.transactions.status(id).awaited == "go")
        self.transactions.set_switch(id, "go", 7)
        self.assertEqual(self.end_of(id), ("success", [True, "not 7"]))

    def test_steps_run_at_once_on_threads_that_keep_their_locals(self):
        together, local = threading.Barrier(3), threading.local()

        @self.worker.step
        def count(step):
            together.wait(PATIENCE)
            local.steps = getattr(local, "steps", 0) + 1
            return local.steps

        self.work(3)
        ids = [self.begin("count", "count") for _ in range(3)]
        self.assertEqual([self.end_of(id) for id in ids], [("success", 2)] * 3)

    def test_a_step_learns_of_its_cancellation_and_cannot_be_used_afterwards(self):
        steps = []

        @self.worker.step
        def linger(step):
            steps.append(step)
            eventually(step.revoked)
            steps.append(step)

        self.worker.step("next")(lambda step: None)
        self.work()
        id = self.begin("linger")
        eventually(lambda: steps)
        self.assertFalse(steps[0].revoked())
        self.transactions.cancel(id)
        self.assertEqual(self.end_of(self.begin("next"))[0], "success")
        self.assertEqual(len(steps), 2)
        self.assertRaisesRegex(weir.BadInput, "already returned", steps[0].report_progress, 1)

    def test_a_payout_says_not_now_is_cancelled_by_a_filter_and_is_compensated(self):
        seen = []

        @self.worker.step
        def reserve(step):
            seen.append((step.owner, step.key, step.external_id, step.heartbeat()))
            return weir.StepResult.not_now("busy") if len(seen) < 5 else {"hold": 7}

        @self.worker.step
        def release(step):
            seen.append(step.undone_output)

        self.transactions.define("p", {"steps": [
            {"type": "reserve", "compensate": {"type": "release"}},
            {"type": "wait-switch", "switch": "go"}]})
        self.transactions.configure_group("main", {"fair": True})
        self.work()
        first = self.transactions.start(weir.Start("p", 1, "acme", "x", key="k", priority=2)).id
        self.assertTrue(self.transactions.post(weir.Start("p", owner="b", key="k")))
        eventually(lambda: self.transactions.details(first).step_type == "wait-switch")
        self.plane.sync()
        self.assertEqual([(row.held_by, row.priority) for row in self.transactions.list()],
                         [("key", 0), (None, 2)])
        self.assertEqual(self.transactions.cancel_all(weir.TxFilter(key="k")), weir.TxChanged(2, 0))
        undoing = self.transactions.compensate(first).id
        self.assertEqual(self.end_of(undoing), ("aborted", "cancelled"))
        self.assertEqual(seen, [("acme", "k", "x", True)] * 5 + [{"hold": 7}])
        history = self.transactions.history(undoing)
        self.assertEqual(history.input, 1)
        self.assertEqual([(one.type, one.outcome, one.times) for one in history.attempts[:2]],
                         [("reserve", "not-now", 4), ("reserve", "success", 1)])
        self.assertTrue(self.transactions.details(undoing).compensated)
        self.assertEqual(self.transactions.retry_all(weir.TxFilter(status="failed")).changed, 0)

    def test_a_list_goes_on_past_a_page_and_a_bad_filter_is_refused(self):
        self.begin("absent")
        started = self.transactions.start_all(weir.Start("p", owner="o") for _ in range(450))
        listed = self.transactions.list(weir.TxFilter(owner="o", status=weir.TxStatus.QUEUED))
        self.assertEqual([row.transaction.id for row in listed], [one.id for one in started[::-1]])
        for bad in (weir.TxFilter(owner=""), weir.TxFilter(status="stuck")):
            self.assertRaises(weir.BadInput, self.transactions.cancel_all, bad)

    def test_a_schedule_is_set_and_removed(self):
        self.begin("absent")
        self.transactions.set_schedule("s", {"pipeline": "p", "cron": "@yearly"})
        self.assertEqual(self.served.row("tx", "schedules")["cron"], "@yearly")
        self.transactions.remove_schedule("s")
        self.assertRaises(weir.NotFound, self.transactions.remove_schedule, "s")

    def test_misuse_is_refused(self):
        async def later(step):
            pass

        self.assertRaisesRegex(weir.BadInput, "async", self.worker.step, later)
        self.assertRaises(weir.BadInput, self.worker.run, 2**32 + 1)
        self.work()
        eventually(lambda: self.served.row("status")["workers"] == 1)
        self.assertRaisesRegex(weir.BadInput, "before", self.worker.step, print)
        self.assertRaisesRegex(weir.BadInput, "already", self.worker.run)


if __name__ == "__main__":
    unittest.main()
