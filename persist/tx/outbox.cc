#include "persist/tx/outbox.h"

#include <algorithm>

#include "persist/store/pieces.h"

namespace weir::persist::inline tx {
namespace {

using core::Delivery;
using core::from_sortable;
using core::sortable;
using core::to_millis;

// What one step of upkeep may do. Fewer than this are settled with each commit, so expiry
// outruns whatever arrives. The bytes are those of the keys, and bound the pieces of large bodies.
constexpr std::size_t deliveries_per_step = 1024;
constexpr std::size_t outbox_bytes_per_step = 128U << 10U;

// In `meta`.
constexpr std::string_view webhook_secret_key = "webhook.secret";
constexpr std::string_view webhooks_queued_key = "webhook.queued";

std::string url_key(std::string_view url) { return sortable(core::hash(url, 0)); }

std::pair<Table, std::string> place_of(const Delivery& delivery) {
  const std::string key = sortable(to_millis(delivery.time)) + sortable(delivery.id);
  if (delivery.state != Delivery::State::pending) return {Table::outbox_done, key};
  if (delivery.queue != 0) return {Table::outbox_due, sortable(delivery.queue) + key};
  return {Table::outbox_due,
          url_key(std::string_view(delivery.url).substr(0, delivery.url.find('?'))) + key};
}

Delivery decode_delivery(std::uint64_t id, std::string_view bytes) {
  core::ByteReader in(bytes);
  return {.id = id,
          .subject = in.number(),
          .state = in.number<Delivery::State>(),
          .attempts = in.number(),
          .time = core::from_millis(in.number()),
          .salt = in.number(),
          .kind = std::string(in.text()),
          .url = std::string(in.text()),
          .error = std::string(in.text()),
          .queue = in.done() ? 0 : in.number()};
}

FailingUrl decode_url(std::string_view bytes) {
  core::ByteReader in(bytes);
  return {.url = std::string(in.text()),
          .failures = in.number(),
          .time = core::from_millis(in.number()),
          .error = std::string(in.text())};
}

std::optional<Delivery> load(auto& rows, std::uint64_t id) {
  const auto bytes = rows.get(Table::outbox_letters, sortable(id));
  return bytes ? std::optional(decode_delivery(id, *bytes)) : std::nullopt;
}

void save(Draft& draft, const Delivery& delivery) {
  draft.put(
      Table::outbox_letters, sortable(delivery.id),
      core::packed(delivery.subject, delivery.state, delivery.attempts, to_millis(delivery.time),
                   delivery.salt, delivery.kind, delivery.url, delivery.error, delivery.queue));
  const auto [table, key] = place_of(delivery);
  draft.put(table, key, {});
}

void unplace(Draft& draft, const Delivery& delivery) {
  const auto [table, key] = place_of(delivery);
  draft.erase(table, key);
}

void save_url(Draft& draft, const FailingUrl& failing) {
  draft.put(Table::outbox_urls, url_key(failing.url),
            core::packed(failing.url, failing.failures, to_millis(failing.time), failing.error));
}

// A failing URL is forgotten with a delivery that was settled no earlier than its last failure.
void bring_failure_back(Draft& draft, const Delivery& delivery) {
  const auto row = draft.get(Table::outbox_urls, url_key(delivery.url));
  if (!row) return;
  FailingUrl failing = decode_url(*row);
  failing.time = std::min(failing.time, delivery.time);
  save_url(draft, failing);
}

void count_failures(Draft& draft, const Delivery& delivery, core::Instant now) {
  const std::string key = url_key(delivery.url);
  const auto row = draft.get(Table::outbox_urls, key);
  if (!delivery.error.empty()) {
    save_url(draft, {.url = delivery.url,
                     .failures = (row ? decode_url(*row).failures : 0) + 1,
                     .time = now,
                     .error = delivery.error});
  } else if (row) {
    draft.erase(Table::outbox_urls, key);
  }
}

bool amend_deliveries(Draft& draft, Table places, std::string& from,
                      const std::function<void(Delivery&)>& amend) {
  for (std::size_t left = deliveries_per_step; left > 0; --left) {
    const auto row = draft.at_or_after(places, from);
    if (!row) return true;
    const std::uint64_t id = from_sortable(row->key.substr(row->key.size() - 8));
    from = std::string(row->key) + '\0';
    const std::optional<Delivery> before = load(draft, id);
    if (!before) continue;
    Delivery after = *before;
    amend(after);
    if (place_of(after) == place_of(*before)) continue;
    unplace(draft, *before);
    save(draft, after);
    if (after.time < before->time) bring_failure_back(draft, after);
  }
  return false;
}

}  // namespace

std::uint64_t queue_for(std::string_view host, std::string_view path) {
  return ((core::hash(host, 0) | 1U) << 8U) | (core::hash(path, 0) & 0xffU);
}

void post_delivery(Draft& draft, const Delivery& delivery, std::string_view body) {
  save(draft, delivery);
  put_pieces(draft, Table::outbox_bodies, sortable(delivery.id), body, 0);
}

bool record_attempt(Draft& draft, const core::DeliveryAttempt& attempt, std::uint64_t most_attempts,
                    core::Backoff backoff, core::Instant now) {
  std::optional<Delivery> found = load(draft, attempt.id);
  if (!found || !found->awaits(attempt)) return false;
  Delivery& delivery = *found;
  unplace(draft, delivery);
  delivery.record(attempt, most_attempts, backoff, now);
  save(draft, delivery);
  count_failures(draft, delivery, now);
  return true;
}

bool redeliver(Draft& draft, std::uint64_t id, std::uint64_t (*queue_of)(std::string_view url),
               core::Instant now) {
  std::optional<Delivery> delivery = load(draft, id);
  if (!delivery) return false;
  unplace(draft, *delivery);
  delivery->restart(now);
  delivery->queue = queue_of(delivery->url);
  save(draft, *delivery);
  return true;
}

bool expire_deliveries(Draft& draft, core::Instant time) {
  Cursor rows = draft.snapshot().cursor(Table::outbox_done);
  const std::size_t most_bytes = draft.bytes() + outbox_bytes_per_step;
  std::size_t count = 0;
  for (auto row = rows.first(); row && count < deliveries_per_step && draft.bytes() < most_bytes &&
                                core::from_millis(from_sortable(row->key)) <= time;
       row = rows.next(), ++count) {
    draft.erase(Table::outbox_done, std::string(row->key));
    const auto delivery = load(draft, from_sortable(row->key.substr(8)));
    if (!delivery || place_of(*delivery).second != row->key)
      continue;  // it has just been redelivered
    draft.erase(Table::outbox_letters, sortable(delivery->id));
    erase_pieces(draft, Table::outbox_bodies, sortable(delivery->id));
    const auto failing = draft.get(Table::outbox_urls, url_key(delivery->url));
    if (failing && decode_url(*failing).time <= time)
      draft.erase(Table::outbox_urls, url_key(delivery->url));
  }
  return count > 0;
}

core::Instant oldest_settled(const Snapshot& snapshot) {
  const auto row = snapshot.cursor(Table::outbox_done).first();
  return row ? core::from_millis(from_sortable(row->key)) : core::never;
}

bool amend_pending(Draft& draft, std::string& from, const std::function<void(Delivery&)>& amend) {
  return amend_deliveries(draft, Table::outbox_due, from, amend);
}

bool amend_settled_after(Draft& draft, core::Instant time,
                         const std::function<void(Delivery&)>& amend) {
  std::string from = sortable(to_millis(time) + 1);
  return amend_deliveries(draft, Table::outbox_done, from, amend);
}

bool requeue_deliveries(Draft& draft, std::string& from,
                        std::uint64_t (*queue_of)(std::string_view url)) {
  const bool done = amend_pending(
      draft, from, [&](Delivery& delivery) { delivery.queue = queue_of(delivery.url); });
  if (done) draft.put(Table::meta, webhooks_queued_key, "1");
  return done;
}

bool deliveries_are_queued(const Snapshot& snapshot) {
  return snapshot.get(Table::meta, webhooks_queued_key).has_value();
}

std::size_t count_pending_deliveries(const Snapshot& snapshot) {
  return snapshot.rows(Table::outbox_due);
}

bool has_webhook_secret(Draft& draft) {
  return draft.get(Table::meta, webhook_secret_key).has_value();
}

std::string load_webhook_secret(const Snapshot& snapshot) {
  return std::string(snapshot.get(Table::meta, webhook_secret_key).value_or(""));
}

void save_webhook_secret(Draft& draft, std::string_view secret) {
  draft.put(Table::meta, webhook_secret_key, secret);
}

std::optional<Delivery> load_delivery(const Snapshot& snapshot, std::uint64_t id) {
  return load(snapshot, id);
}

std::string load_body(const Snapshot& snapshot, std::uint64_t id) {
  if (auto body = get_pieces(snapshot, Table::outbox_bodies, sortable(id), "a webhook's body"))
    return *std::move(body);
  throw core::damaged("a webhook's body is missing");
}

DueDeliveries find_due(const Snapshot& snapshot, core::Instant now, std::size_t depth,
                       const std::function<bool(std::uint64_t host)>& wanted) {
  DueDeliveries found;
  Cursor rows = snapshot.cursor(Table::outbox_due);
  for (auto row = rows.first(); row;) {
    const std::uint64_t queue = from_sortable(row->key);
    const bool skipped = !wanted(host_of_queue(queue));
    for (std::size_t left = skipped ? 0 : depth;
         left > 0 && row && from_sortable(row->key) == queue; --left, row = rows.next()) {
      const core::Instant time = core::from_millis(from_sortable(row->key.substr(8)));
      if (time > now) {
        found.next = std::min(found.next, time);
        break;
      }
      found.due.push_back({.time = time, .id = from_sortable(row->key.substr(16)), .queue = queue});
    }
    row = rows.at_or_after(sortable(skipped ? queue | 0xffU : queue) + '\xff');
  }
  std::ranges::sort(found.due, {}, [](const auto& one) { return std::pair{one.time, one.id}; });
  return found;
}

std::vector<Delivery> list_deliveries(const Snapshot& snapshot, std::uint64_t before,
                                      std::size_t limit) {
  std::vector<Delivery> deliveries;
  Cursor rows = snapshot.cursor(Table::outbox_letters);
  for (auto row = rows.at_or_before(sortable(before - 1)); row && deliveries.size() < limit;
       row = rows.previous()) {
    deliveries.push_back(decode_delivery(from_sortable(row->key), row->value));
  }
  return deliveries;
}

std::vector<FailingUrl> list_failing_urls(const Snapshot& snapshot, std::size_t limit) {
  std::vector<FailingUrl> urls;
  Cursor rows = snapshot.cursor(Table::outbox_urls);
  for (auto row = rows.first(); row && urls.size() < limit; row = rows.next()) {
    urls.push_back(decode_url(row->value));
  }
  return urls;
}

}  // namespace weir::persist::inline tx
