// The same events, published to one JetStream stream on file storage.

#include <nats/nats.h>

#include <atomic>
#include <memory>

#include "bench/meter.h"
#include "tools/harness/nats_server.h"
#include "weir/trace.h"

namespace weir::bench {
namespace {

void check_nats(natsStatus status) {
  if (status != NATS_OK) throw std::runtime_error(natsStatus_GetText(status));
}

// One subject and a packed 38 bytes for each event, so the server keeps no index and sums nothing
// up.
double publish_events(const Traffic& traffic, std::size_t per_message, std::size_t window,
                      Clock::duration time) {
  const harness::NatsServer server;
  natsConnection* connection = nullptr;
  check_nats(natsConnection_ConnectTo(&connection, server.url().c_str()));
  const std::unique_ptr<natsConnection, void (*)(natsConnection*)> connected(
      connection, natsConnection_Destroy);
  jsOptions options;
  jsOptions_Init(&options);
  options.PublishAsync.MaxPending = static_cast<std::int64_t>(window);
  options.PublishAsync.StallWait = patience.count();
  jsCtx* context = nullptr;
  check_nats(natsConnection_JetStream(&context, connection, &options));
  const std::unique_ptr<jsCtx, void (*)(jsCtx*)> opened(context, jsCtx_Destroy);
  jsStreamConfig stream;
  jsStreamConfig_Init(&stream);
  stream.Name = "usage";
  stream.Storage = js_FileStorage;
  check_nats(js_AddStream(nullptr, context, &stream, nullptr, nullptr));

  std::uint64_t events = 0;
  std::string body;
  const auto start = Clock::now();
  for (const auto end = start + time; events % 256 != 0 || Clock::now() < end;) {
    const TraceId trace = TraceId::make(traffic.at(events));
    body.append(trace.bytes())
        .append(trace.tenant())
        .append(reinterpret_cast<const char*>(&events), sizeof events);
    if (++events % per_message != 0) continue;
    check_nats(
        js_PublishAsync(context, "usage", body.data(), static_cast<int>(body.size()), nullptr));
    body.clear();
  }
  check_nats(js_PublishAsyncComplete(context, nullptr));
  const double rate = per_second(events, start);

  jsStreamInfo* info = nullptr;
  check_nats(js_GetStreamInfo(&info, context, "usage", nullptr, nullptr));
  const std::uint64_t stored = info->State.Msgs;
  jsStreamInfo_Destroy(info);
  if (stored * per_message != events) throw std::runtime_error("the stream lacks some events");
  return rate;
}

}  // namespace

Figures jetstream_events(std::size_t per_message, Clock::duration time) {
  const Traffic traffic(metered_tenants);
  const auto rate_with = [&](std::size_t window, Clock::duration length) {
    return publish_events(traffic, per_message, window, length);
  };
  return per_message == 1 ? at_best({256, 1024, 4096, 16'384}, time, rate_with)
                          : at_best({16, 64, 256, 1024}, time, rate_with);
}

}  // namespace weir::bench
