file(GLOB assets CONFIGURE_DEPENDS http/assets/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${assets})
foreach(asset IN LISTS assets)
  cmake_path(GET asset FILENAME name)
  file(READ ${asset} content)
  string(APPEND WEIR_ASSETS "{\"${name}\", R\"asset(${content})asset\"},\n")
endforeach()
configure_file(http/assets.cc.in assets.cc @ONLY)

# These have crash points. They are one member of the library, so that the crash tests can link
# their own build of them in its place.
set(sequencing
  daemon/bucket_sweeper.cc daemon/checkpoint.cc daemon/daemon.cc daemon/recovery.cc
  daemon/sequencer.cc)
add_library(weir_sequencing OBJECT ${sequencing})
set_target_properties(weir_sequencing PROPERTIES UNITY_BUILD ON)
weir_layer(weir_sequencing)
target_link_libraries(weir_sequencing PRIVATE weir_ipc weir_persist Boost::json spdlog::spdlog)

add_library(weir_tools STATIC
  $<TARGET_OBJECTS:weir_sequencing>
  ${CMAKE_CURRENT_BINARY_DIR}/assets.cc
  cli/backup_command.cc
  cli/bucket_commands.cc
  cli/bucket_streams.cc
  cli/context.cc
  cli/mail_commands.cc
  cli/meter_commands.cc
  cli/output.cc
  cli/plane_commands.cc
  cli/quota_commands.cc
  cli/status_command.cc
  cli/tail_command.cc
  cli/terminal.cc
  cli/top_command.cc
  cli/tx_commands.cc
  daemon/bucket_json.cc
  daemon/bucket_keeper.cc
  daemon/bucket_sink.cc
  daemon/channel_server.cc
  daemon/config.cc
  daemon/config_section.cc
  daemon/control_server.cc
  daemon/desk.cc
  daemon/engine.cc
  daemon/feed_fields.cc
  daemon/feed_kinds.cc
  daemon/feed_source.cc
  daemon/fleet_config.cc
  daemon/gauge_keeper.cc
  daemon/mail_cabinets.cc
  daemon/mail_json.cc
  daemon/mail_keeper.cc
  daemon/mail_listing.cc
  daemon/meter_books.cc
  daemon/meter_config.cc
  daemon/quota_books.cc
  daemon/quota_config.cc
  daemon/quota_definitions.cc
  daemon/quota_exchange.cc
  daemon/quota_keeper.cc
  daemon/quota_requests.cc
  daemon/record_router.cc
  daemon/requests.cc
  daemon/serve.cc
  daemon/service_notice.cc
  daemon/store_path.cc
  daemon/tx_archive.cc
  daemon/tx_config.cc
  daemon/tx_definitions.cc
  daemon/tx_dispatcher.cc
  daemon/tx_json.cc
  daemon/tx_keeper.cc
  daemon/tx_listing.cc
  daemon/webhook_keeper.cc
  fleet/collector.cc
  fleet/fleet.cc
  fleet/pages.cc
  fleet/rule_relay.cc
  fleet/shared_buckets.cc
  fleet/shared_quotas.cc
  fleet/shipper.cc
  fleet/syncer.cc
  fleet/usage_batch.cc
  http/bucket_routes.cc
  http/connection.cc
  http/datp_routes.cc
  http/fleet_routes.cc
  http/form.cc
  http/front.cc
  http/guard.cc
  http/intake.cc
  http/listener.cc
  http/mail_routes.cc
  http/message.cc
  http/meter_routes.cc
  http/plane_routes.cc
  http/quota_routes.cc
  http/rate_headers.cc
  http/request_parser.cc
  http/router.cc
  http/server.cc
  http/threescale_reply.cc
  http/threescale_request.cc
  http/threescale_routes.cc
  http/tx_routes.cc
  input/access_log.cc
  input/base64.cc
  input/bill.cc
  input/bucket_input.cc
  input/csv.cc
  input/decoder.cc
  input/event_draft.cc
  input/event_loader.cc
  input/json_keys.cc
  input/json_text.cc
  input/mail_loader.cc
  input/pipeline_input.cc
  input/quota_input.cc
  input/record_fields.cc
  input/record_reader.cc
  input/text_input.cc
  inspect/bucket_survey.cc
  inspect/plane_status.cc
  inspect/prometheus.cc
  inspect/tx_survey.cc
  meter/calendar.cc
  meter/exporter.cc
  meter/message.cc
  meter/metering.cc
  meter/money.cc
  meter/report.cc
  meter/report_text.cc
  meter/throttle_rules.cc
  meter/throttler.cc
  meter/usage_scan.cc
  steps/built_in.cc
  steps/exec.cc
  upstream/flusher.cc
  upstream/miss_fetcher.cc
  upstream/quota_link.cc
  upstream/threescale.cc
  upstream/threescale_exchange.cc
  upstream/upstreams.cc
  webhook/courier.cc
  webhook/signature.cc
  webhook/url.cc)
# Most of the time to compile these goes to their libraries' headers, so they are compiled in batches.
set_target_properties(weir_tools PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
target_compile_options(weir_tools PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
weir_layer(weir_tools)
target_link_libraries(weir_tools
  PUBLIC weir_ipc weir_persist Boost::json fmt::fmt
  PRIVATE ${CCTZ_LIBRARY} CURL::libcurl OpenSSL::Crypto pugixml::pugixml spdlog::spdlog tomlplusplus::tomlplusplus)
if(WEIR_FLEET)
  target_sources(weir_tools PRIVATE fleet/nats_link.cc)
  target_link_libraries(weir_tools PRIVATE PkgConfig::NATS)
else()
  target_sources(weir_tools PRIVATE fleet/nats_absent.cc)
endif()

# One batch, so that CLI11 is compiled and linted once.
add_library(weir_grammar STATIC
  cli/grammar/bucket_grammar.cc
  cli/grammar/grammar.cc
  cli/grammar/mail_grammar.cc
  cli/grammar/meter_grammar.cc
  cli/grammar/plane_grammar.cc
  cli/grammar/quota_grammar.cc
  cli/grammar/tx_grammar.cc)
set_target_properties(weir_grammar PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(weir_grammar PUBLIC weir_tools PRIVATE CLI11::CLI11)

add_library(weir_main OBJECT cli/main.cc)
target_link_libraries(weir_main PUBLIC weir_grammar)
add_executable(weir_program)
set_target_properties(weir_program PROPERTIES OUTPUT_NAME weir)
target_link_libraries(weir_program PRIVATE weir_main)

# The manual page and the completion.
add_executable(weir_write_help cli/help/write_help.cc)
target_link_libraries(weir_write_help PRIVATE weir_grammar)
set(share ${PROJECT_BINARY_DIR}/share)
foreach(name weir.1 weir.bash)
  set(template ${CMAKE_CURRENT_SOURCE_DIR}/cli/help/${name}.in)
  add_custom_command(OUTPUT ${share}/${name}
    COMMAND ${CMAKE_COMMAND} -E make_directory ${share}
    COMMAND weir_write_help ${template} ${share}/${name}
    DEPENDS weir_write_help ${template}
    VERBATIM)
endforeach()
add_custom_target(weir_help ALL DEPENDS ${share}/weir.1 ${share}/weir.bash)

add_library(weir_harness STATIC
  harness/child.cc harness/nats_server.cc harness/nginx.cc harness/scratch_plane.cc)
weir_layer(weir_harness)
target_compile_definitions(weir_harness INTERFACE
  WEIR_SOURCE="${PROJECT_SOURCE_DIR}" WEIR_NPM="${PROJECT_SOURCE_DIR}/build/npm/node_modules")
target_link_libraries(weir_harness PUBLIC Boost::json)

add_executable(weir_demo demo/gateway.cc demo/main.cc)
target_link_libraries(weir_demo PRIVATE weir weir_harness fmt::fmt)
add_dependencies(weir_demo weir_program)
