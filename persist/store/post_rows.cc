#include "persist/store/post_rows.h"

#include <fmt/core.h>

#include "persist/store/pieces.h"

namespace weir::persist::inline store {
namespace {

constexpr std::string_view failed_totals_key = "n";

std::string parked_key(std::uint64_t session, std::uint64_t number) {
  return 'p' + core::sortable(session) + core::sortable(number);
}

std::string failed_key(std::uint64_t id) { return 'f' + core::sortable(id); }

std::string load_post_bytes(auto& rows, const std::string& key) {
  auto bytes = get_pieces(rows, Table::posts, key, "a post");
  if (!bytes) throw core::damaged("a post is missing from the store; run `weir check`");
  return *std::move(bytes);
}

ParkedPost load_parked(auto& rows, std::uint64_t session, std::uint64_t number) {
  const std::string bytes = load_post_bytes(rows, parked_key(session, number));
  core::ByteReader in(bytes);
  return {.wait = {in.number(), in.number(), in.number(), in.number()},
          .verb = in.number<std::uint16_t>(),
          .time = core::from_millis(in.number()),
          .request = std::string(in.text())};
}

std::optional<FailedPost> failed_at(auto& rows, const std::optional<Row>& row) {
  if (!row || !row->key.starts_with('f')) return std::nullopt;
  const std::uint64_t id = core::from_sortable(row->key.substr(1));
  const std::string bytes = load_post_bytes(rows, failed_key(id));
  core::ByteReader in(bytes);
  return FailedPost{.id = id,
                    .verb = in.number<std::uint16_t>(),
                    .time = core::from_millis(in.number()),
                    .cause = std::string(in.text()),
                    .request = std::string(in.text())};
}

}  // namespace

void add_parked(Draft& draft, const ParkedRun& run, const ParkedPost& post) {
  const PostWait& wait = post.wait;
  put_pieces(draft, Table::posts, parked_key(run.session, run.end),
             core::packed(wait.stamp, wait.follows, wait.plane, wait.owner, post.verb,
                          core::to_millis(post.time), post.request));
}

ParkedPost load_first_parked(Draft& draft, const ParkedRun& run) {
  return load_parked(draft, run.session, run.first);
}

void erase_first_parked(Draft& draft, const ParkedRun& run) {
  const std::string key = parked_key(run.session, run.first);
  // A piece that cannot be read goes all the same.
  std::size_t piece = 0;
  for (bool more = true; more; ++piece) {
    const std::string own_key = piece_key(key, piece);
    static_cast<void>(core::damage_in(
        [&] { more = draft.get(Table::posts, own_key).value_or("").size() == page_value_size; }));
    more &= piece < 32;
    draft.erase(Table::posts, own_key);
  }
}

std::vector<ParkedRun> load_parked_runs(const Snapshot& snapshot) {
  std::vector<ParkedRun> runs;
  Cursor rows = snapshot.unchecked_cursor(Table::posts);
  for (auto row = rows.at_or_after("p"); row; row = rows.next()) {
    const std::uint64_t session = core::from_sortable(row->key.substr(1));
    const std::uint64_t first = core::from_sortable(row->key.substr(9));
    const Row last = rows.at_or_before(parked_key(session, UINT64_MAX)).value_or(*row);
    runs.push_back({session, first, core::from_sortable(last.key.substr(9)) + 1});
  }
  return runs;
}

void save_failed_totals(Draft& draft, const FailedTotals& totals) {
  draft.put(Table::posts, failed_totals_key,
            core::packed(totals.last_id, totals.count, totals.weight));
}

FailedTotals load_failed_totals(const Snapshot& snapshot) {
  const auto row = snapshot.get(Table::posts, failed_totals_key);
  if (!row) return {};
  core::ByteReader in(*row);
  return {.last_id = in.number(), .count = in.number(), .weight = in.number()};
}

void save_failed(Draft& draft, const FailedPost& post) {
  put_pieces(draft, Table::posts, failed_key(post.id),
             core::packed(post.verb, core::to_millis(post.time), post.cause, post.request));
}

void erase_failed(Draft& draft, std::uint64_t id) {
  erase_pieces(draft, Table::posts, failed_key(id));
}

std::optional<FailedPost> find_failed(Draft& draft, std::uint64_t from) {
  return failed_at(draft, draft.at_or_after(Table::posts, failed_key(from)));
}

std::optional<FailedPost> find_failed(const Snapshot& snapshot, std::uint64_t from) {
  Cursor rows = snapshot.cursor(Table::posts);
  return failed_at(snapshot, rows.at_or_after(failed_key(from)));
}

void audit_posts(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat) {
  for (const ParkedRun& run : load_parked_runs(snapshot)) {
    for (std::uint64_t number = run.first; number < run.end; ++number) {
      load_parked(snapshot, run.session, number);
      if (heartbeat && number % 4096 == 0) heartbeat(number);
    }
  }
  FailedTotals found;
  while (const auto post = find_failed(snapshot, found.last_id + 1)) {
    found = {post->id, found.count + 1, found.weight + post->weight()};
  }
  const FailedTotals noted = load_failed_totals(snapshot);
  if (found.last_id > noted.last_id || found.count != noted.count || found.weight != noted.weight) {
    audit.report(
        fmt::format("the store has {} failed posts up to number {}, and has noted {} up to {}",
                    found.count, found.last_id, noted.count, noted.last_id));
  }
}

}  // namespace weir::persist::inline store
