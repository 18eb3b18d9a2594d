#pragma once

#include "weir/bucket.h"
#include "weir/decision.h"
#include "weir/plane.h"
