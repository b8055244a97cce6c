#pragma once

#include <quickjs.h>

JSRuntime *new_runtime(void);
/* Call it often. It keeps garbage that refers to itself from piling up. */
void collect_sooner(JSRuntime *runtime);
