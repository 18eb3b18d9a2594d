add_library(weir_ipc STATIC
  bucket.cc
  bucket_board.cc
  bucket_writer.cc
  channel.cc
  client.cc
  control_socket.cc
  counter_group.cc
  descriptor.cc
  feed.cc
  feed_page.cc
  key_table.cc
  lane_merge.cc
  mail.cc
  mail_catalog.cc
  meter.cc
  metric_board.cc
  plane.cc
  plane_directory.cc
  quota.cc
  quota_arena.cc
  quota_miss.cc
  quota_poster.cc
  quota_writer.cc
  segments.cc
  trace.cc
  tx.cc
  tx_cache.cc
  tx_nodes.cc
  tx_queues.cc
  tx_reporter.cc
  worker.cc)
weir_layer(weir_ipc)
target_include_directories(weir_ipc PUBLIC include)
target_compile_definitions(weir_ipc PUBLIC WEIR_VERSION="${PROJECT_VERSION}")
target_link_libraries(weir_ipc PUBLIC weir_core Threads::Threads PRIVATE Boost::headers)

# libweir exports the public headers' functions and nothing else. It stays loaded, because it
# registers handlers for fork and for threads' ends.
add_library(weir SHARED $<TARGET_OBJECTS:weir_ipc>
  c/bucket.cc c/feed.cc c/mail.cc c/meter.cc c/plane.cc c/quota.cc c/tx.cc c/worker.cc)
add_library(weir::weir ALIAS weir)
target_include_directories(weir INTERFACE
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(weir INTERFACE cxx_std_20)
target_link_libraries(weir PRIVATE weir_ipc Boost::headers)
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
target_link_options(weir PRIVATE LINKER:--version-script=${exports} LINKER:-z,nodelete
  LINKER:--as-needed LINKER:-Bsymbolic-functions)
set_target_properties(weir PROPERTIES UNITY_BUILD ON LINK_DEPENDS ${exports}
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
