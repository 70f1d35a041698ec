/* Rows are cut from one allocation: a first pass, with no memory yet, only adds up their sizes. */
#pragma once
#include <stdlib.h>

#include "rows.h"

typedef struct {
  double *memory;
  size_t used;
} Arena;

static inline void *take(Arena *arena, extent count) {
  size_t start = arena->used;
  arena->used += padded(count);
  return arena->memory ? arena->memory + start : NULL;
}

/* Gives the arena zeros for its second pass. Returns what to free, or NULL with MemoryError set. */
static inline void *allocate(Arena *arena) {
  void *memory = calloc(arena->used + LANES, sizeof(double));
  if (!memory) return PyErr_NoMemory();
  *arena = (Arena){(double *)(((uintptr_t)memory + sizeof(lanes)) & -sizeof(lanes))};
  return memory;
}
