/* The calls that belong to Node's event loop. */
#pragma once

#include "../module.h"

#define FOR_EACH_POLL_EXPORT(X) X(watch, watch_start) X(unwatch, watch_stop)

FOR_EACH_POLL_EXPORT(DECLARE_EXPORT)
