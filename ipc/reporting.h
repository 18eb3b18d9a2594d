#pragma once

#include <optional>

#include "core/failure.h"
#include "weir/plane.h"

namespace weir::ipc {

// Runs `call`, and gives its failure the public type.
auto reporting(const auto& call) {
  using Kind = core::Failure::Kind;
  try {
    return call();
  } catch (const core::Failure& failure) {
    if (failure.kind() == Kind::not_found) throw Error(Error::Code::not_found, failure.what());
    if (failure.kind() == Kind::bad_input) throw Error(Error::Code::bad_input, failure.what());
    if (failure.kind() == Kind::damaged) throw Error(Error::Code::damaged, failure.what());
    throw Error(Error::Code::unavailable, failure.what());
  }
}

// The kind of a failure of either type.
inline std::optional<core::Failure::Kind> kind_of(const std::exception& error) {
  using Kind = core::Failure::Kind;
  if (const auto* failure = dynamic_cast<const core::Failure*>(&error)) return failure->kind();
  const auto* reported = dynamic_cast<const Error*>(&error);
  if (reported == nullptr) return std::nullopt;
  if (reported->code() == Error::Code::not_found) return Kind::not_found;
  if (reported->code() == Error::Code::bad_input) return Kind::bad_input;
  return reported->code() == Error::Code::damaged ? Kind::damaged : Kind::unavailable;
}

}  // namespace weir::ipc
