#include "ipc/shm/release.h"

#include <span>

#include "ipc/shm/call_fault.h"
#include "ipc/shm/record.h"
#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {
namespace {

// Those that clients write.
constexpr std::array client_record_kinds{RecordKind::take,        RecordKind::give,
                                         RecordKind::notify,      RecordKind::notify_once,
                                         RecordKind::set_limit,   RecordKind::open,
                                         RecordKind::authrep,     RecordKind::report,
                                         RecordKind::quota_fetch, RecordKind::quota_unchecked,
                                         RecordKind::usage,       RecordKind::post};
constexpr std::array daemon_features{Feature::growth};

bool has_bit(std::span<const Shared64> words, std::size_t bit) {
  return bit / 64 < words.size() && ((words[bit / 64].load() >> (bit % 64)) & 1U) != 0;
}

// Each word is stored once, so a bit that stays set is never seen clear.
void post_bits(std::span<Shared64> words, const auto& bits) {
  for (std::size_t i = 0; i < words.size(); ++i) {
    std::uint64_t word = 0;
    for (const auto bit : bits) {
      if (raw(bit) / 64U == i) word |= 1ULL << (raw(bit) % 64U);
    }
    words[i].store(word);
  }
}

}  // namespace

bool daemon_reads(const Board& board, RecordKind kind) {
  return has_bit(board.release.record_kinds, raw(kind));
}

bool daemon_has(const Board& board, Feature feature) {
  return has_bit(board.release.features, raw(feature));
}

bool is_of_later_kind(const Board& board, Counter counter) {
  return counter.of_later_kind() && board.release.message_version.load() > message_version;
}

Decision later_kind() { return refusal(CallFault::later_kind, Decision::Outcome::no_plane); }

void introduce_client(const Segments& segments, std::uint32_t index) {
  segments.roster().clients[index].message_version.store(message_version);
  const std::uint32_t oldest = segments.board().release.oldest_client.load();
  if (message_version < oldest) throw client_too_old(message_version, oldest);
}

core::Failure client_too_old(std::uint32_t version, std::uint32_t oldest) {
  return core::bad_input(core::concat("this program has message version ", version,
                                      ", and the daemon serves only versions from ", oldest,
                                      " on; restart it with the daemon's libweir"));
}

void check_takeover(const Segments& segments) {
  const std::uint32_t oldest = segments.board().release.oldest_daemon.load();
  if (message_version >= oldest) return;
  throw core::unavailable(core::concat(
      "plane ", core::quote(segments.directory().name()), " needs a daemon of message version ",
      oldest, " or later, and this one has version ", message_version,
      "; to go back, start the later daemon, stop the clients, and then stop that daemon"));
}

void post_release(Board& board) {
  PostedRelease& release = board.release;
  release.oldest_daemon.store(oldest_daemon);
  release.oldest_client.store(oldest_client);
  post_bits(release.record_kinds, client_record_kinds);
  post_bits(release.features, daemon_features);
  release.message_version.store(message_version);
}

}  // namespace weir::ipc::inline shm
