#pragma once

#include <span>
#include <vector>

#include "core/journal_block.h"
#include "persist/store.h"

namespace weir::persist {

using core::Sequence;

// Entries that cannot be read.
class JournalDamage : public core::Failure {
 public:
  JournalDamage(Sequence from, Sequence to, std::string_view cause);

  Sequence first;
  Sequence last;
};

// Reads the retained journal, a block at a time.
class JournalReader {
 public:
  explicit JournalReader(const Snapshot& snapshot);

  // `first` is above `last` when nothing is retained.
  [[nodiscard]] Sequence first() const { return first_; }
  [[nodiscard]] Sequence last() const { return last_; }
  [[nodiscard]] bool retains(Sequence sequence) const {
    return sequence >= first_ && sequence <= last_;
  }

  // The block that holds a retained entry, until the next call. Throws JournalDamage.
  std::span<const core::Frame> block_with(Sequence sequence);
  const core::Frame& at(Sequence sequence);

 private:
  Cursor cursor_;
  Sequence first_;
  Sequence last_;
  std::vector<core::Frame> frames_;
};

void append_blocks(Transaction& transaction, std::span<const core::Block> blocks);

// Removes the blocks before `first`, which must start a block or follow the last.
void truncate_journal(Transaction& transaction, Sequence first);

}  // namespace weir::persist
