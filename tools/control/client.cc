#include "tools/control/client.h"

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "core/text.h"
#include "tools/control/socket.h"

namespace weir::tools {

void ask_daemon(const ipc::PlaneDirectory& directory, const boost::json::object& request,
                std::chrono::milliseconds patience,
                const std::function<void(const boost::json::object&)>& on_row,
                const std::function<void(std::uint64_t)>& on_progress) {
  const ipc::Descriptor socket = connect_to_control(directory, patience);
  if (!socket) throw directory.not_served();
  send_all(socket, boost::json::serialize(request) + "\n");  // a refusal may come without it
  LineReceiver lines(socket);
  for (auto line = lines.next(patience); line && !line->empty(); line = lines.next(patience)) {
    const std::string_view text = line->substr(1);
    switch (static_cast<ReplyLine>(line->front())) {
      case ReplyLine::row:
        on_row(boost::json::parse(text).as_object());
        break;
      case ReplyLine::progress:
        on_progress(static_cast<std::uint64_t>(core::parse_integer(text).value_or(0)));
        break;
      case ReplyLine::failure:
        throw core::Failure(static_cast<core::Failure::Kind>(text.at(0) - '0'),
                            std::string(text.substr(1)));
      case ReplyLine::done:
        return;
    }
  }
  throw core::unavailable(
      "the daemon stopped or fell silent before it had answered, so the outcome is unknown; see "
      "`weir status`");
}

}  // namespace weir::tools
