#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "ipc/client/client.h"
#include "ipc/shm/bucket_board.h"
#include "weir/bucket.h"

struct weir::Buckets::State {
  State(std::shared_ptr<ipc::Client> owner, std::string_view name, ipc::PolicyHandle found)
      : client(std::move(owner)), policy(name), handle(found) {}

  std::shared_ptr<ipc::Client> client;
  std::string policy;
  // As last looked up. It is looked up again if a call finds that it is no longer open.
  std::atomic<ipc::PolicyHandle> handle;
};
