#pragma once

// What the calls that change transactions share with those that read them.

#include <string>

#include "ipc/client/client.h"
#include "ipc/client/reporting.h"
#include "ipc/wire/tx.h"

namespace weir::ipc {

inline std::string ask(Client& client, Verb verb, std::string request, Timeout timeout) {
  return reporting(
      [&] { return client.channel().ask(verb, std::move(request), deadline_after(timeout)); });
}

// For a struct that is led by its size. A larger one has members that this library would ignore.
void check_size(const auto& given) {
  if (given.size == sizeof given) return;
  throw Error(Error::Code::bad_input,
              "a struct's `size` is not one that this library knows; set it to the struct's "
              "sizeof, or upgrade libweir");
}

inline std::string encode_filter(const TxFilter& filter) {
  check_size(filter);
  std::string bytes;
  to_selection(filter).write(bytes);
  return bytes;
}

}  // namespace weir::ipc
