#pragma once

#include "weir/bucket.h"
#include "weir/decision.h"
#include "weir/error.h"
#include "weir/feed.h"
#include "weir/mail.h"
#include "weir/meter.h"
#include "weir/plane.h"
#include "weir/quota.h"
#include "weir/tx.h"
#include "weir/worker.h"
