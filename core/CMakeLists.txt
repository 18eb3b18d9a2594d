add_library(weir_core STATIC
  bucket_books.cc
  bucket_entry.cc
  bucket_policy.cc
  bucket_sharing.cc
  decimal.cc
  instant.cc
  journal_block.cc
  mail_event.cc
  meter_event.cc
  meter_rollup.cc
  quota_account.cc
  quota_period.cc
  quota_terms.cc
  text.cc
  tx_pipeline.cc
  tx_rules.cc
  tx_state.cc)
weir_layer(weir_core)
target_include_directories(weir_core SYSTEM PUBLIC ${XXHASH_INCLUDE_DIR})
target_link_libraries(weir_core PUBLIC tl::expected)
