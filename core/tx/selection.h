#pragma once

// Which transactions a list, or a change to many, is about.

#include <optional>
#include <string>

#include "core/tx/state.h"

namespace weir::core::inline tx {

// What is empty does not narrow it.
struct TxSelection {
  static TxSelection read(ByteReader& in) {
    const auto text = [&] { return std::string(in.text()); };
    const auto time = [&] { return from_millis(std::min(in.number(), to_millis(end_of_time))); };
    const std::uint64_t status = in.number();
    if (status > raw(TxStatus::internal_error) + 1U) throw bad_input("there is no such status");
    return {.status = status == 0 ? std::nullopt : std::optional(static_cast<TxStatus>(status - 1)),
            .pipeline = text(),
            .owner = text(),
            .key = text(),
            .group = text(),
            .parent = in.number<TxId>(),
            .since = time(),
            .until = time()};
  }
  void write(std::string& out) const {
    pack(out, status ? raw(*status) + 1 : 0, pipeline, owner, key, group, parent,
         to_millis(std::max(since, Instant{})), to_millis(std::max(until, Instant{})));
  }
  bool operator==(const TxSelection&) const = default;

  // A stored state cannot tell whether it is running, so here `running` matches all that are
  // queued.
  [[nodiscard]] bool matches(const TxState& state) const {
    const auto fits = [](const std::string& wanted, const std::string& value) {
      return wanted.empty() || wanted == value;
    };
    const TxStatus stored =
        status == TxStatus::running ? TxStatus::queued : status.value_or(state.status);
    return stored == state.status && fits(pipeline, state.pipeline) && fits(owner, state.owner) &&
           fits(key, state.key) && fits(group, state.group_name) &&
           (parent == TxId{} || parent == state.rare.parent) && state.created >= since &&
           state.created < until;
  }

  std::optional<TxStatus> status{};
  std::string pipeline{};
  std::string owner{};
  std::string key{};
  std::string group{};  // that it is in, or ended in
  TxId parent{};
  Instant since{};  // of its creation
  Instant until = end_of_time;
};

}  // namespace weir::core::inline tx
