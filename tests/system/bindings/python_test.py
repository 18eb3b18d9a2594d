"""The Python package's calls, checked against the command line's view of the same plane."""

import gc
import math
import socket
import unittest
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from python_package import PlaneCase, weir
from scratch_plane import PATIENCE, ScratchPlane, run

START = datetime(2026, 1, 1, tzinfo=UTC)


class Plane(PlaneCase):
    def test_the_library_and_the_program_are_of_one_release(self):
        self.assertRegex(run(self.served.program, "--version"),
                         rf"^weir {weir.version()} \(store format \d+, layout \d+\)$")

    def test_failures_are_raised_by_kind_with_the_librarys_words(self):
        with self.assertRaisesRegex(weir.Unavailable, "no daemon serves plane"):
            weir.attach(self.folder("/dev/shm") / "nothing", timeout=0)
        with self.assertRaisesRegex(ValueError, "nope"):
            self.plane.buckets("nope")

    def test_a_handle_outlives_its_plane(self):
        fixed = weir.attach(self.served.name).buckets("fixed")
        mail = weir.attach(self.served.name).mail()
        gc.collect()
        self.assertTrue(fixed.take("a"))
        self.assertFalse(mail.waiting("a"))
        self.assertEqual(self.served.row("status")["clients"], 3)
        del fixed, mail
        self.assertEqual(self.served.row("status")["clients"], 1)

    def test_sync_raises_while_the_daemon_is_down_and_after_a_loss(self):
        fixed = self.plane.buckets("fixed")
        self.kill_daemon()
        self.assertTrue(fixed.take("a", 3))
        self.assertRaises(weir.InDoubt, self.plane.sync, timeout=0.05)
        self.served.serve()
        self.plane.sync()
        self.assertEqual(self.spent("a"), 3)

        self.kill_daemon()
        self.assertTrue(fixed.take("a"))
        run("rm", "-r", self.served.name)
        self.served.serve()
        self.assertRaises(weir.Lost, self.plane.sync)
        self.plane.sync()

    def test_the_feed_gives_typed_fields_and_resumes(self):
        self.plane.buckets("web").take("é", 3)
        self.plane.mail().save(weir.MailEvent("r", "d", "t"))
        self.plane.sync()
        feed = self.plane.feed(kinds="Take")
        [take] = feed
        self.assertEqual((take.system, take.kind, take.time), ("bucket", "Take", START))
        self.assertEqual(take.fields, {"policy": "web", "entity": "é", "tokens": -3, "balance": 17})
        self.assertEqual(feed.position(), self.plane.published() + 1)
        self.plane.buckets("web").give("é", 1)
        self.assertEqual(self.plane.feed(feed.position()).next(timeout=PATIENCE).kind, "Give")
        self.assertIsNone(feed.next(timeout=0.3))


class Buckets(PlaneCase):
    def test_a_decision_is_true_only_if_allowed(self):
        web = self.plane.buckets("web")
        allowed, denied, hopeless = web.take("a", 20), web.take("a", 2), web.take("a", 21)
        self.assertEqual([bool(allowed), bool(denied), denied.denied], [True, False, True])
        self.assertEqual((denied.outcome, denied.retry_after), (weir.Outcome.OVER_LIMIT, 0.4))
        self.assertEqual(denied.reason, "not enough tokens yet")
        self.assertEqual(denied, web.take("a", 2))
        self.assertNotEqual(denied, hopeless)
        self.assertEqual(hopeless.retry_after, math.inf)
        self.assertIn("no wait will help", hopeless.reason)

    def test_what_does_not_fit_in_c_is_refused_and_not_wrapped_or_cut(self):
        web = self.plane.buckets("web")
        for decision in (web.take("a", 2**64 + 1), web.take("a", 1 - 2**64), web.take("a\0b"),
                         web.take("\ud800"), web.take("é" * 65), web.give("a", 2**64 + 1),
                         *web.take_each(["a"], 2**64 + 1), weir.take_all([(web, "a", 2**64 + 1)]),
                         web.set_limit("a", weir.Limit(2**64 + 5, 1, 1))):
            self.assertEqual((decision.denied, decision.retry_after), (True, math.inf))
        self.assertRaises(TypeError, web.take, 7)
        self.assertRaises(TypeError, web.take, "a", 1.5)
        self.assertRaises(weir.BadInput, web.take, "a", timeout=math.nan)
        self.assertEqual(web.peek("a").tokens, 20)

    def test_batches_and_several_buckets(self):
        web, fixed = self.plane.buckets("web"), self.plane.buckets("fixed")
        decisions = web.take_each(f"e{i % 25}" for i in range(600))
        self.assertEqual([bool(each) for each in decisions], [True] * 500 + [False] * 100)
        self.assertFalse(weir.take_all([weir.Charge(fixed, "all", 5), weir.Charge(web, "e0")]))
        self.assertTrue(weir.take_all([weir.Charge(fixed, "all", 5), weir.Charge(web, "new")]))
        self.plane.sync()
        self.assertEqual(self.spent("all"), 5)

    def test_notifications_and_limits_reach_the_ledger(self):
        pix = self.plane.buckets()
        self.assertTrue(pix.notify("Kao", weir.NotificationType.PIX_KEY_VALIDATION, valid=False,
                                   bank=weir.Bank.STONE, transaction_id="7f"))
        limit = weir.Limit(12, 2, 0.25, smooth=True)
        self.assertTrue(pix.set_limit("Kao", limit))
        self.plane.sync()
        self.assertEqual(pix.peek("Kao"), weir.Balance(2, weir.Severity.CRITICAL, limit, 1.25))
        line = self.served.rows("bucket", "ledger", "Kao")[0]
        self.assertEqual([line[name] for name in ("tokens", "status", "bank", "transaction_id")],
                         [-10, "Invalid", "StoneBank", "7f"])
        self.assertTrue(pix.set_limit("Kao", None))
        self.plane.sync()
        self.assertEqual(pix.peek("Kao").limit.capacity, 2000)
        self.assertIsNone(pix.peek(""))


class Quotas(PlaneCase):
    config = """
    [service.shop]
    token = "secret"
    plan.basic.limits = [{ metric = "hits", period = "day", max = 100 },
                         { metric = "hits", period = "eternity", max = 1000 }]
    app.mobile = { plan = "basic" }
    app.locked = { plan = "basic", keys = ["key"], user_key = "user" }
    """

    def test_each_verb_counts_as_it_should(self):
        shop = self.plane.quotas("shop")
        self.assertTrue(shop.authorize("mobile", {"hits": 100}))
        self.assertTrue(shop.authrep("mobile", {"hits": 60}))
        self.assertEqual(shop.authrep("mobile", {"hits": 60}).outcome, weir.Outcome.OVER_QUOTA)
        self.assertTrue(shop.report("mobile", {"hits": 60}))
        self.assertTrue(shop.decide(weir.QuotaCall("mobile", {"hits": 7}, weir.Verb.REPORT,
                                                   time=START - timedelta(hours=1))))
        standing = shop.standing(weir.QuotaCall("mobile", verb=weir.Verb.AUTHORIZE))
        self.assertEqual((bool(standing), standing.plan), (False, "basic"))
        self.assertEqual(standing.counters, [
            weir.Counter("hits", weir.Period.DAY, 120, 100, 0, START, START + timedelta(days=1)),
            weir.Counter("hits", weir.Period.ETERNITY, 127, 1000, 0, None, None)])
        self.assertTrue(shop.decide(weir.QuotaCall("mobile", {"hits": 1}, set=True)))
        decisions = shop.decide_each([weir.QuotaCall("mobile", {"hits": 1})] * 300)
        self.assertEqual([bool(each) for each in decisions], [True] * 99 + [False] * 201)

    def test_credentials_are_checked_and_not_shown(self):
        shop = self.plane.quotas("shop")
        for caller, outcome in ((weir.Caller("locked", "key", service_token="secret"), "ALLOWED"),
                                (weir.Caller(user_key="user"), "ALLOWED"),
                                (weir.Caller("locked"), "WRONG_KEY"),
                                (weir.Caller("mobile", service_token=""), "WRONG_TOKEN")):
            self.assertEqual(shop.authorize(caller).outcome.name, outcome)
            self.assertNotRegex(repr(caller), "'(key|user|secret)'")

    def test_a_function_decides_while_the_upstream_is_unreachable(self):
        closed = self.enterContext(socket.socket())
        closed.bind(("127.0.0.1", 0))
        upstream = f"http://127.0.0.1:{closed.getsockname()[1]}"
        plane = weir.attach(
            ScratchPlane(self, f'service.far = {{ upstream = "{upstream}", token = "t" }}').name)
        self.assertTrue(plane.quotas("far", lambda: True).authorize("a", timeout=PATIENCE))
        with self.assertLogs("weir"):
            denied = plane.quotas("far", lambda: 1 / 0).authorize("b", timeout=PATIENCE)
        self.assertEqual(denied.outcome, weir.Outcome.UNREACHABLE)


class Meters(PlaneCase):
    config = 'meter.gb = { aggregate = "sum", field = "gb" }'

    def test_every_kind_of_number_is_summed_exactly(self):
        class Odd(float):
            def __repr__(self):
                return "Odd()"

        meters = self.plane.meters()
        for amount in (1, Odd(0.1), 1e-7, Decimal("2E+1"), "0.25", 2**63):
            self.assertTrue(meters.record("acme", {"gb": amount}))
        for amount in (math.inf, math.nan, 10**19):
            self.assertRaises(weir.BadInput, meters.record, "acme", {"gb": amount})
        self.assertEqual(meters.record("").outcome, weir.Outcome.INVALID_EVENT)
        self.assertRaises(weir.BadInput, meters.record, "acme", time=datetime(2026, 1, 1))
        report = run(self.served.program, "meter", "report", "gb", "--csv", env=self.served.env)
        self.assertIn(str(2**63 + Decimal("21.3500001")), report)

    def test_the_one_value_at_fault_is_named(self):
        meters = self.plane.meters()
        for value, shown in ((None, "None"), ([1], r"\[1\]"), (b"7", "b'7'"), (math.nan, "NaN")):
            with self.assertRaisesRegex(weir.BadInput, f"^the attribute 'gb' is {shown}"):
                meters.record("acme", {"fine": 1, "gb": value})
        self.assertRaisesRegex(TypeError, "^None is given", meters.record, "acme", app=None)
        self.assertRaisesRegex(weir.BadInput, "^the sub-tenant 'xxx",
                               weir.TraceId.make, "acme", "x" * 129)

    def test_an_outgoing_header_keeps_the_flags_under_a_new_parent(self):
        header = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-03"
        trace = weir.TraceId.from_headers(header).with_tenant("acme")
        self.assertEqual(trace.traceparent, header)
        self.assertRegex(trace.outgoing_traceparent(),
                         f"^{header[:36]}(?!00f067aa0ba902b7)[0-9a-f]{{16}}-03$")

    def test_a_trace_pairs_a_request_with_its_response(self):
        trace = weir.TraceId.make("a.b é", "eu")
        self.assertEqual((trace.tenant, trace.subtenant), ("a.b é", "eu"))
        self.assertEqual(weir.TraceId.parse(str(trace)), trace)
        self.assertEqual(weir.TraceId.from_headers(trace.traceparent, trace.baggage), trace)
        self.assertIsNone(weir.TraceId.parse("nonsense"))
        self.assertRaises(weir.BadInput, trace.with_tenant, "x" * 129)
        meters = self.plane.meters()
        meters.record(phase=weir.Phase.REQUEST, trace=trace, app="a", app_id="b", account="c",
                      gateway="d", type="e", time=START - timedelta(seconds=2))
        meters.record(phase=weir.Phase.RESPONSE, trace=trace, type="e", attributes={"note": ""})
        self.plane.sync()
        request, response = (change.fields for change in self.plane.feed(kinds="meter"))
        names = ("tenant", "subtenant", "app", "app_id", "account", "gateway", "type")
        self.assertEqual([request[name] for name in names], ["a.b é", "eu", *"abcde"])
        self.assertEqual((response["attributes.latency_ms"], response["attributes.note"]),
                         (2000, ""))


class Mail(PlaneCase):
    def test_any_bytes_come_back_in_bundles(self):
        mail = self.plane.mail()
        payloads = [b"\0\xff", "é", bytearray(range(256)) * 4096, b""]
        saved = mail.save_all(weir.MailEvent("r", "d", "t", each) for each in payloads)
        last = mail.save_async([weir.MailEvent("r", "d", "t", "{}", "x", 7, False, True)]).wait()
        self.assertEqual((mail.waiting("r", "d"), mail.waiting("r", ["other"])), (True, False))
        bundle = mail.peek("r")
        self.assertEqual((len(bundle), bundle.domain, bundle.weight), (4, "d", 1027))
        self.assertEqual([(event.sequence, event.payload) for event in bundle],
                         list(zip((each.sequence for each in saved),
                                  [b"\0\xff", "é".encode(), payloads[2], b""])))
        self.assertEqual([mail.ack("r", id) for id in (bundle.id + 2**64, bundle.id, bundle.id)],
                         [weir.Ack.NOT_FOUND, weir.Ack.DONE, weir.Ack.REPEATED])
        self.assertEqual(list(mail.peek("r", "d")), [weir.BundledEvent(
            "r", "d", "t", "x", 7, False, True, payload=b"{}", sequence=last[0].sequence,
            time=START)])
        self.assertIsNone(mail.peek("nobody", wait=0.25))

    def test_a_loop_over_bundles_acknowledges_each_as_it_asks_for_the_next(self):
        mail = self.plane.mail()
        mail.save_all(weir.MailEvent("r", domain, "t", payload, bundleable=False)
                      for domain, payload in ("d1", "e2", "d3", "d4"))
        self.assertRaises(weir.NotFound, mail.ack_and_peek, "r", 2**64 + 5)
        for bundle in mail.bundles("r", iter(["d"])):
            if [event.payload for event in bundle] == [b"3"]:
                break
        self.assertEqual(mail.peek("r").id, bundle.id)
        self.assertEqual([event.payload for each in mail.bundles("r", wait=0.05) for event in each],
                         [b"3", b"2", b"4"])
        self.assertIsNone(mail.ack_and_peek("r", bundle.id))
        self.assertFalse(mail.waiting("r"))

    def test_posts_are_accepted_at_once_and_keep_their_order(self):
        mail, transactions = self.plane.mail(), self.plane.transactions()
        self.assertIn("the domain", mail.post(weir.MailEvent("r", " ", "t")).reason)
        self.assertTrue(mail.post(weir.MailEvent("r", "d", "t", "1")).allowed)
        mail.save(weir.MailEvent("r", "d", "t", "2"))
        bundle = mail.peek("r")
        self.assertEqual([event.payload for event in bundle], [b"1", b"2"])
        self.assertTrue(mail.post_ack("r", bundle.id, timeout=1).allowed)
        self.assertIsNone(mail.peek("r"))
        transactions.define("posted", {"steps": [{"type": "pass"}]})
        self.assertTrue(transactions.post(weir.Start("posted", [7], external_id="x")).allowed)
        self.assertEqual(transactions.find("", "x").data, [7])

    def test_a_bad_event_saves_none_and_an_id_counts_once(self):
        mail = self.plane.mail()
        good = weir.MailEvent("r", "d", "t", id="1")
        for bad in (weir.MailEvent("", "d", "t"), weir.MailEvent("r", "d", "t", weight=2**32 + 1)):
            self.assertRaises(weir.BadInput, mail.save_all, [good, bad])
        self.assertRaises(TypeError, mail.save, weir.MailEvent("r", "d", "t", 5))
        other = weir.MailEvent("r", "d", "t", "other", id="1")
        self.assertEqual([mail.save(event).outcome.name for event in (good, good, other)],
                         ["SAVED", "DUPLICATE", "CONFLICT"])
        self.assertEqual(mail.save_all([]), [])


class Transactions(PlaneCase):
    config = 'pipeline.p.steps = [{ type = "checkpoint" }]'

    def test_a_transaction_is_started_once_found_switched_and_cancelled(self):
        transactions = self.plane.transactions()
        start = weir.Start("p", {"é": [1, None]}, owner="o", external_id="x", delay=60)
        id = transactions.start(start).id
        self.assertEqual(transactions.start_async([start]).wait(), [weir.Started(id, True)])
        self.assertEqual(transactions.set_switch(id, "s", False), weir.Applied.DONE)
        seen = transactions.find("o", "x")
        self.assertEqual((seen.id, seen.status, seen.data, seen.switches, seen.progress),
                         (id, "sleeping", start.data, {"s": False}, None))
        self.assertEqual((seen.created, seen.wakes, seen.ended),
                         (START, START + timedelta(minutes=1), None))
        self.assertEqual(transactions.await_change(id, seen.revision, 0.25), seen)
        self.assertEqual([transactions.cancel(each) for each in (id + 2**64, id, id)],
                         [weir.Applied.NOT_FOUND, weir.Applied.DONE, weir.Applied.TOO_LATE])
        self.assertEqual(transactions.await_end(id, math.inf).status, weir.TxStatus.ABORTED)
        self.assertIsNone(transactions.status(-1))
        self.assertRaises(ValueError, transactions.start, weir.Start("p", math.nan))

    def test_a_groups_settings_change_one_by_one(self):
        transactions = self.plane.transactions()
        transactions.set_group("main", paused=True, attempts=9)
        transactions.set_group("main", time_limit=90, backoff=0.5)
        group = self.served.row("tx", "groups")
        self.assertEqual([group[name] for name in ("paused", "attempts", "time_limit", "backoff")],
                         [True, 9, "1m30s", "500ms"])
        transactions.set_group("main", paused=False)
        self.assertFalse(self.served.row("tx", "groups")["paused"])
        self.assertRaises(weir.BadInput, transactions.set_group, "main", attempts=0)

    def test_a_pipeline_and_then_its_group_can_be_removed(self):
        transactions = self.plane.transactions()
        transactions.define("passing", {"group": "passing", "steps": [{"type": "checkpoint"}]})
        self.assertRaises(weir.BadInput, transactions.remove_group, "passing")
        transactions.remove_pipeline("passing")
        transactions.remove_group("passing")
        self.assertRaises(weir.NotFound, transactions.remove_group, "passing")


if __name__ == "__main__":
    unittest.main()
