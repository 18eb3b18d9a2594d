#include "ipc/shm/mapped_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <memory>

#include "core/base/huge_pages.h"

namespace weir::ipc::inline shm {
namespace {

namespace bip = boost::interprocess;

// What Boost.Interprocess needs to map a file that is open already.
struct Mappable {
  int number;

  [[nodiscard]] bip::mapping_handle_t get_mapping_handle() const { return {number, false}; }
};

// Huge pages can be mapped only at a multiple of their size.
bip::mapped_region map_aligned(Mappable file, bip::mode_t mode, std::size_t length) {
  const std::size_t room = length + core::huge_page;
  void* const gap = length < core::huge_page
                        ? MAP_FAILED
                        : ::mmap(nullptr, room, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (gap == MAP_FAILED) return {file, mode, 0, length};
  const std::size_t lead = -reinterpret_cast<std::uintptr_t>(gap) % core::huge_page;
  ::munmap(gap, room);
  try {
    return {file, mode, 0, length, static_cast<char*>(gap) + lead};
  } catch (const bip::interprocess_exception&) {
    return {file, mode, 0, length};  // another thread took the gap
  }
}

}  // namespace

std::optional<SegmentHeader> read_header(const Descriptor& file) {
  SegmentHeader header{};
  const bool whole = file && ::pread(file.number(), &header, sizeof header, 0) == sizeof header;
  return whole && header.magic == segment_magic ? std::optional(header) : std::nullopt;
}

std::size_t size_of(const Descriptor& file) {
  struct stat status{};
  return file && ::fstat(file.number(), &status) == 0 ? static_cast<std::size_t>(status.st_size)
                                                      : 0;
}

// Not posix_fallocate, whose fallback writes to pages that another process may be using by then.
bool extend(const Descriptor& file, std::size_t size) {
  const std::size_t present = size_of(file);
  if (present >= size) return true;
  // Passing this limit would end the process with SIGXFSZ.
  if (rlimit limit{}; ::getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur) return false;
  while (::fallocate(file.number(), 0, static_cast<off_t>(present),
                     static_cast<off_t>(size - present)) != 0) {
    if (errno != EINTR) return false;
  }
  return true;
}

void free_pages(void* from, const void* to) {
  const std::size_t page = bip::mapped_region::get_page_size();
  auto room = static_cast<std::size_t>(static_cast<const char*>(to) - static_cast<char*>(from));
  if (std::align(page, page, from, room) != nullptr) {
    ::madvise(from, room / page * page, MADV_REMOVE);
  }
}

MappedFile::MappedFile(Descriptor file, const std::filesystem::path& path, std::size_t length,
                       bool writable) try
    : file_(std::move(file)),
      region_(map_aligned({file_.number()}, writable ? bip::read_write : bip::read_only, length)) {
  // A core dump would otherwise have the whole length, once the file has been removed.
  ::madvise(start(), length, MADV_DONTDUMP);
} catch (const bip::interprocess_exception& error) {
  errno = error.get_native_error();
  throw system_failure("map", path);
}

void MappedFile::move_to_huge_page(std::size_t page) const {
  constexpr int collapse = 25;  // MADV_COLLAPSE, which older C libraries lack
  ::madvise(start() + (page * core::huge_page), core::huge_page, collapse);
}

void MappedFile::replace_with_zeros(std::size_t length, void (*prepare)(void*)) {
  close();
  length = std::min(length, region_.get_size());
  void* const zeros = ::mmap(nullptr, length, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (zeros == MAP_FAILED) return;
  if (prepare != nullptr) prepare(zeros);
  if (::mremap(zeros, length, length, MREMAP_MAYMOVE | MREMAP_FIXED, start()) == MAP_FAILED) {
    ::munmap(zeros, length);
  } else if (length < region_.get_size()) {
    region_.shrink_by(region_.get_size() - length);
  }
}

}  // namespace weir::ipc::inline shm
