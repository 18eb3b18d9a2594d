#pragma once

// The mail system's requests and results, as packed numbers and texts.
//
// On the channel:
//   save    when full, then for each event: recipient, domain, type, letter
//           -> first sequence number, then for each event that was not saved: index, outcome
//   peek    recipient, domain...   -> nothing, or a BundleNote
//   ack     recipient, bundle      -> an Ack
// On the control socket:
//   events  cabinet, from, to      -> for some of them, in order: sequence number, time, letter

#include "core/mail_event.h"

namespace weir::ipc {

inline constexpr std::size_t max_domains = 1024;

struct BundleNote {
  static BundleNote of(std::string_view bytes) {
    core::ByteReader in(bytes);
    return {in.number<core::BundleId>(),
            in.number<core::CabinetId>(),
            in.number(),
            in.number(),
            in.number(),
            std::string(in.text())};
  }
  [[nodiscard]] std::string bytes() const {
    return core::packed(id, cabinet, from, to, weight, cabinet_key);
  }

  core::BundleId id{};
  core::CabinetId cabinet{};
  core::Ordinal from = 0;
  core::Ordinal to = 0;
  std::uint64_t weight = 0;
  std::string cabinet_key;
};

}  // namespace weir::ipc
