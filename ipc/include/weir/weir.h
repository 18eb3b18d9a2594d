#pragma once

#include "weir/bucket.h"
#include "weir/decision.h"
#include "weir/feed.h"
#include "weir/plane.h"
