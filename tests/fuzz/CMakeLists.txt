# The parsers are a small part of the systems, links and fronts. Only their sources are built here,
# which is much quicker than building those folders whole.
set(parsers
  fronts/base/config.cc fronts/base/posts.cc
  fronts/http/form.cc fronts/http/message.cc fronts/http/request_parser.cc
  fronts/http/threescale_request.cc
  links/fleet/config.cc links/fleet/nats_absent.cc links/fleet/pages.cc links/fleet/usage_batch.cc
  links/threescale/reply.cc
  serve/config.cc
  systems/bucket/config.cc systems/bucket/input.cc
  systems/mail/config.cc systems/mail/loader.cc
  systems/meter/calendar.cc systems/meter/config.cc systems/meter/json.cc systems/meter/message.cc
  systems/meter/report_text.cc systems/meter/throttle.cc
  systems/quota/config.cc systems/quota/input.cc
  systems/tx/config.cc systems/tx/exec_step.cc systems/tx/pipeline_input.cc
  systems/tx/settings_input.cc systems/tx/timetable.cc systems/tx/webhook_signature.cc)
list(TRANSFORM parsers PREPEND ${PROJECT_SOURCE_DIR}/tools/)
add_library(weir_fuzzed_parts STATIC ${parsers})
weir_compile_as_one(weir_fuzzed_parts)
target_include_directories(weir_fuzzed_parts PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(weir_fuzzed_parts
  PUBLIC weir_ipc_server weir_persist_fleet weir_persist_meter weir_tools_formats_usage
    pugixml::pugixml spdlog::spdlog
  PRIVATE ${CCTZ_LIBRARY} OpenSSL::Crypto)

add_executable(weir_fuzzer fuzzer.cc)
target_link_libraries(weir_fuzzer PRIVATE weir_fuzzed_parts)
target_link_options(weir_fuzzer PRIVATE -fsanitize=fuzzer)
