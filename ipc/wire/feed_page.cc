#include "ipc/wire/feed_page.h"

#include "core/base/bytes.h"
#include "core/base/instant.h"

namespace weir::ipc::inline wire {
namespace {

using core::ByteReader;
using core::ByteWriter;

constexpr std::size_t number_size = 10;

std::string encode(const Change& change) {
  std::size_t bound = (5 * number_size) + change.system.size() + change.kind.size();
  for (const auto& [name, value] : change.fields) {
    const auto* text = std::get_if<std::string>(&value);
    bound += (3 * number_size) + name.size() + (text != nullptr ? text->size() : 0);
  }
  return core::encoded(bound, [&](ByteWriter& out) {
    out.number(change.sequence);
    out.number(core::to_millis(change.time));
    out.text(change.system);
    out.text(change.kind);
    out.number(change.fields.size());
    for (const auto& [name, value] : change.fields) {
      out.text(name);
      out.number(value.index());
      if (const auto* text = std::get_if<std::string>(&value)) out.text(*text);
      if (const auto* number = std::get_if<std::int64_t>(&value)) out.signed_number(*number);
    }
  });
}

}  // namespace

std::string encode(const FeedRequest& request) {
  std::string bytes = core::sortable(request.from) + core::sortable(request.mark);
  for (const std::string& kind : request.kinds) {
    bytes += core::encoded(number_size + kind.size(), [&](ByteWriter& out) { out.text(kind); });
  }
  return bytes;
}

FeedRequest decode_feed_request(std::string_view bytes) {
  ByteReader in(bytes);
  FeedRequest request{.from = core::from_sortable(in.bytes(8)),
                      .mark = core::from_sortable(in.bytes(8)),
                      .kinds = {}};
  while (!in.done()) {
    request.kinds.emplace_back(in.text());
  }
  return request;
}

std::string encode(const FeedPage& page) {
  std::string bytes =
      core::sortable(page.next) + core::sortable(page.published) + core::sortable(page.mark);
  for (const Change& change : page.changes) {
    bytes += encode(change);
  }
  return bytes;
}

FeedPage decode_feed_page(std::string_view bytes) {
  ByteReader in(bytes);
  FeedPage page{.next = core::from_sortable(in.bytes(8)),
                .published = core::from_sortable(in.bytes(8)),
                .mark = core::from_sortable(in.bytes(8)),
                .changes = {}};
  while (!in.done()) {
    Change change{.sequence = in.number(),
                  .time = core::from_millis(in.number()),
                  .system = std::string(in.text()),
                  .kind = std::string(in.text()),
                  .fields = {}};
    for (std::uint64_t left = in.number(); left > 0; --left) {
      const std::string_view name = in.text();
      const std::uint64_t type = in.number();
      Change::Value value = type == 0 ? Change::Value(in.signed_number()) : std::string(in.text());
      if (type < std::variant_size_v<Change::Value>)
        change.fields.emplace_back(name, std::move(value));
    }
    page.changes.push_back(std::move(change));
  }
  return page;
}

}  // namespace weir::ipc::inline wire
