#pragma once

// How the programs of different releases that share a plane tell what each other can do.
//
// The layout version says where things are, and is the same for all of them. The *message version*
// rises with each release that adds to what they say to each other, on a socket or in shared
// memory. The daemon posts its own on the board, and each client notes its own in the roster.
//
//  1. A client notes its version, and then reads `oldest_client`. A daemon that would turn old
//     clients away raises that word, and then reads the roster. So one of the two sees the other,
//     and the daemon can keep to the old ways for as long as an old client is attached.
//  2. A daemon raises `oldest_daemon` before it invites anything into shared memory that an earlier
//     daemon would take for garbage. So going back a release never loses what was accepted.

#include <cstdint>

#include "core/base/counter.h"
#include "core/base/failure.h"
#include "weir/decision.h"

namespace weir::ipc::inline shm {

class Segments;
struct Board;
enum class RecordKind : std::uint8_t;

inline constexpr std::uint32_t message_version = 1;
// The lowest message versions of the clients that this daemon serves, and of the daemons that can
// carry on from it.
inline constexpr std::uint32_t oldest_client = 1;
inline constexpr std::uint32_t oldest_daemon = 1;

// What a daemon may have or lack, whatever its version. The numbers are bits on the board.
enum class Feature : std::uint8_t { growth };

// A library asks these before it uses anything that message version 1 does not have.
[[nodiscard]] bool daemon_reads(const Board& board, RecordKind kind);
[[nodiscard]] bool daemon_has(const Board& board, Feature feature);

// Whether a later daemon has made the counter one of its own kinds. Under any other daemon, such a
// mode can only be garbage, which that daemon repairs.
[[nodiscard]] bool is_of_later_kind(const Board& board, core::Counter counter);
// The answer to a call on such a counter, or on a policy of a later kind.
[[gnu::cold]] Decision later_kind();

// For a client that has just taken the roster's entry `index`. Notes its version there, and throws
// if the daemon no longer serves that version.
void introduce_client(const Segments& segments, std::uint32_t index);
core::Failure client_too_old(std::uint32_t version, std::uint32_t oldest);

// ---- The daemon's part ----

// Throws if a later daemon has left something in the segments that this one could not read.
void check_takeover(const Segments& segments);
void post_release(Board& board);

}  // namespace weir::ipc::inline shm
