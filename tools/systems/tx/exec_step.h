#pragma once

// The step type `exec`, which runs a program. Only `weir worker` has it, since whoever may define a
// pipeline could otherwise run programs inside every application that has a worker.

#include "ipc/client/built_in_steps.h"

namespace weir::tx {

// Throws `bad_input` for a fault in the keys.
ipc::BuiltInStep prepare_exec(core::JsonKeys& keys);

// Adds `exec`, and has the worker's entry list the other built-in types too.
void add_built_in_steps(Worker& worker);

}  // namespace weir::tx
