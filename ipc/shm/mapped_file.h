#pragma once

// One of a plane's files, mapped. The mapping may reach far past the file's end, so that the file
// can grow under it.

#include <boost/interprocess/mapped_region.hpp>
#include <cstddef>
#include <optional>

#include "ipc/shm/descriptor.h"
#include "ipc/shm/layout.h"

namespace weir::ipc::inline shm {

// Empty unless the file starts with a header.
std::optional<SegmentHeader> read_header(const Descriptor& file);
// 0 if it cannot be found out.
std::size_t size_of(const Descriptor& file);
// Makes the file `size` bytes long, unless it is longer, and reserves the new pages, because
// touching a hole in a full tmpfs raises SIGBUS. False, with the file as it was, if it cannot.
bool extend(const Descriptor& file, std::size_t size);

// Frees the whole pages between two addresses of a file's mapping, for every process.
void free_pages(void* from, const void* to);

class MappedFile {
 public:
  // Throws `unavailable`, with `path`, if it cannot.
  MappedFile(Descriptor file, const std::filesystem::path& path, std::size_t length, bool writable);

  [[nodiscard]] char* start() const { return static_cast<char*>(region_.get_address()); }
  // False once it is closed, which leaves the mapping in place.
  [[nodiscard]] const Descriptor& file() const { return file_; }
  void close() { file_ = Descriptor(); }

  // From Linux 6.1 on, and unless the host denies it. The huge page then serves every process.
  void move_to_huge_page(std::size_t page) const;

  // Puts `length` bytes of private zeros in the file's place, and unmaps the rest. `prepare` can
  // write to them before they come into view.
  void replace_with_zeros(std::size_t length, void (*prepare)(void*) = nullptr);

 private:
  Descriptor file_;
  boost::interprocess::mapped_region region_;
};

}  // namespace weir::ipc::inline shm
