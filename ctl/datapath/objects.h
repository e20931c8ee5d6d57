/* Programs and maps in the kernel, by their descriptors, whoever loaded them. */
#pragma once

#include "util/base.h"

/* 0 if the descriptor is not of a BPF object. Its kind is not checked. */
uint32_t program_id(int fd);
uint32_t map_id(int fd);

/* A new descriptor of the program's map of that name, or -1. */
int program_map(int program_fd, const char *name);
/* All of an array map, shared and writable, or NULL. Release it with munmap(). */
void *map_array(int map_fd, size_t *size);
