add_library(weir_persist STATIC
  bucket_audit.cc
  bucket_ledger.cc
  bucket_listing.cc
  bucket_tables.cc
  committer.cc
  draft.cc
  journal.cc
  mail_audit.cc
  mail_drawers.cc
  mail_tables.cc
  meter_events.cc
  meter_rollups.cc
  meter_traces.cc
  outbox.cc
  progress.cc
  quota_audit.cc
  quota_tables.cc
  retention.cc
  seen_ids.cc
  seen_runs.cc
  store.cc
  store_file.cc
  tx_tables.cc)
weir_layer(weir_persist)
target_include_directories(weir_persist SYSTEM PRIVATE ${CONCURRENTQUEUE_DIR})
target_link_libraries(weir_persist
  PUBLIC weir_core
  PRIVATE Boost::headers fmt::fmt PkgConfig::LMDB Threads::Threads)
