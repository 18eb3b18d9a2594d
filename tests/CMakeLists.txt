find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

add_executable(weir_tests
  bucket_books_test.cc
  bucket_command_test.cc
  bucket_library_test.cc
  bucket_limit_test.cc
  bucket_policy_change_test.cc
  bucket_sharing_test.cc
  chaos_test.cc
  client_test.cc
  config_test.cc
  daemon_test.cc
  eviction_test.cc
  feed_test.cc
  fixture.cc
  fleet_access_test.cc
  fleet_limits_test.cc
  fleet_usage_test.cc
  http_client.cc
  http_routes_test.cc
  http_server_test.cc
  inspection_test.cc
  input_test.cc
  journal_block_test.cc
  mail_command_test.cc
  mail_library_test.cc
  mail_model_test.cc
  mail_store_test.cc
  meter_export_test.cc
  meter_input_test.cc
  meter_library_test.cc
  meter_report_test.cc
  meter_rules_test.cc
  meter_throttle_test.cc
  quota_command_test.cc
  quota_fixture.cc
  quota_library_test.cc
  quota_race_test.cc
  quota_upstream_test.cc
  store_test.cc
  text_test.cc
  threescale_test.cc
  torn_state_test.cc
  trace_test.cc
  tx_claim_test.cc
  tx_command_test.cc
  tx_fixture.cc
  tx_flow_test.cc
  webhook_test.cc)
weir_layer(weir_tests)
target_link_libraries(weir_tests
  PRIVATE weir_tools weir_harness GTest::gmock_main rapidcheck)
target_compile_definitions(weir_tests PRIVATE
  WEIR_FAULTS_LIBRARY="$<TARGET_FILE:weir_faults>" WEIR_LIBRARY="$<TARGET_FILE:weir>")

# Preloaded into a daemon, to give it a bad disk or a wrong wall clock.
add_library(weir_faults MODULE faults.cc)
target_compile_options(weir_faults PRIVATE -fno-sanitize=all)
target_link_options(weir_faults PRIVATE -fno-sanitize=all)
add_dependencies(weir_tests weir weir_faults weir_program)

gtest_discover_tests(weir_tests DISCOVERY_MODE PRE_TEST TEST_FILTER "-Slow*" PROPERTIES TIMEOUT 300)
gtest_discover_tests(weir_tests DISCOVERY_MODE PRE_TEST TEST_FILTER "Slow*"
  PROPERTIES TIMEOUT 900 LABELS slow)

add_test(NAME Demo.BalancesItsBooks COMMAND weir_demo)
set_tests_properties(Demo.BalancesItsBooks PROPERTIES RUN_SERIAL TRUE TIMEOUT 300)

# Debian's Python is the one that has its python3-selenium.
add_test(NAME Dashboard.WorksInChromium COMMAND /usr/bin/python3
  ${CMAKE_CURRENT_SOURCE_DIR}/dashboard_test.py $<TARGET_FILE:weir_program>)
set_tests_properties(Dashboard.WorksInChromium PROPERTIES LABELS slow TIMEOUT 300)
