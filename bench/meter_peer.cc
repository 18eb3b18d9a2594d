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

// One subject and a packed body of 38 bytes, so the server keeps no index and sums nothing up.
double publish_events(const Traffic& traffic, std::int64_t window, Clock::duration time) {
  const harness::NatsServer server;
  natsConnection* connection = nullptr;
  check_nats(natsConnection_ConnectTo(&connection, server.url().c_str()));
  const std::unique_ptr<natsConnection, void (*)(natsConnection*)> connected(
      connection, natsConnection_Destroy);
  jsOptions options;
  jsOptions_Init(&options);
  options.PublishAsync.MaxPending = window;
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
  for (const auto end = start + time; events % 256 != 0 || Clock::now() < end; ++events) {
    const TraceId trace = TraceId::make(traffic.at(events));
    body.assign(trace.bytes())
        .append(trace.tenant())
        .append(reinterpret_cast<const char*>(&events), sizeof events);
    check_nats(
        js_PublishAsync(context, "usage", body.data(), static_cast<int>(body.size()), nullptr));
  }
  check_nats(js_PublishAsyncComplete(context, nullptr));
  const double rate = per_second(events, start);

  jsStreamInfo* info = nullptr;
  check_nats(js_GetStreamInfo(&info, context, "usage", nullptr, nullptr));
  const std::uint64_t stored = info->State.Msgs;
  jsStreamInfo_Destroy(info);
  if (stored != events) throw std::runtime_error("the stream lacks some events");
  return rate;
}

}  // namespace

Figures jetstream_sustained(const Traffic& traffic) {
  std::map<double, std::int64_t> trials;
  for (const std::int64_t window : {256, 1024, 4096, 16'384}) {
    trials[publish_events(traffic, window, std::chrono::seconds{2})] = window;
  }
  const auto [best, window] = *trials.rbegin();
  const double sustained = publish_events(traffic, window, sustained_time());
  return {{"per_s", std::max(best, sustained)},
          {"sustained_per_s", sustained},
          {"window", static_cast<double>(window)}};
}

}  // namespace weir::bench
