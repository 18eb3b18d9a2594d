#pragma once

// The channel: a Unix stream socket for writes that return when they are published. Such a caller
// waits for the disk anyway, and a socket gives it any size of request, a reply, and back-pressure.
//
//  1. The daemon carries out a session's changes in order, and only whole requests. It answers each
//     after the commit that holds its effect.
//  2. That commit also holds the answer. A client whose daemon died sends its unanswered requests
//     again, marked as such, and gets the stored answer for any that had been carried out.
//  3. A refusal, or a read of what is published, waits for no commit. So answers may overtake each
//     other, and each names its request.
//  4. Either end may be of a later release. versions.h says what each does then.

#include <chrono>
#include <cstdint>
#include <string_view>

#include "ipc/wire/versions.h"

namespace weir::ipc::inline wire {

inline constexpr std::string_view channel_socket_name = "channel";
inline constexpr std::size_t max_request_size = 20U << 20U;
// How long after it was first sent a request may be sent again.
inline constexpr std::chrono::hours resend_window{1};

// The numbers are on the wire, so new verbs go at the end.
enum class Verb : std::uint16_t {
  mail_save = 1,
  mail_peek,
  mail_ack,
  tx_start,
  tx_get,
  tx_switch,
  tx_cancel,
  tx_retry,
  tx_define,
  tx_group,
  tx_pipeline,
  tx_report,
  meter_save,
  tx_remove_pipeline,
  tx_remove_group,
  await_posts,
  mail_ack_and_peek,
  tx_compensate,
  tx_history,
  tx_list,
  tx_cancel_all,
  tx_retry_all,
  tx_configure_group,
  tx_schedule,
  tx_remove_schedule
};

struct RequestHeader {
  std::uint32_t size = 0;  // of the body that follows
  Verb verb{};
  std::uint16_t resent = 0;      // nonzero if an earlier daemon may have carried it out
  std::uint64_t session = 0;     // random, for each process; a connection keeps to one
  std::uint64_t serial = 0;      // ascending in the session
  std::uint64_t unanswered = 0;  // the client has the answers to all before this serial
  std::uint64_t first_sent = 0;  // milliseconds on the boot clock, which never steps
  Versions versions{};
  // The session's posts with stamps up to this one come before the request. 0: it has made none.
  std::uint64_t after_posts = 0;
};
static_assert(sizeof(RequestHeader) == 56);

struct AnswerHeader {
  std::uint32_t size = 0;  // of the answer that follows
  std::uint32_t tail = 0;  // bytes after the answer, with the fields that later releases add to it
  std::uint64_t serial = 0;
};
static_assert(sizeof(AnswerHeader) == 16);

// An answer is this byte and the result, or else what core::Failure::encode gives.
inline constexpr char answer_ok = '+';

}  // namespace weir::ipc::inline wire
