/*
 * Linked into every program that measures coverage. Its counters lie in a file that all its
 * processes map, so they count for children that can open no file, and for those that are killed.
 */
#include <stdint.h>
#include <sys/mman.h>

/* %m is one file for each program, and %c maps it. */
const char __llvm_profile_filename[] = PROFILES "/%m%c.profraw";

extern intptr_t __llvm_profile_counter_bias;
char *__llvm_profile_begin_counters(void);
int __real_munmap(void *start, size_t len);
int __wrap_munmap(void *start, size_t len);

/* A child drops all the shared memory that it inherits. */
int __wrap_munmap(void *start, size_t len)
{
	uintptr_t counters =
		(uintptr_t)__llvm_profile_begin_counters() + __llvm_profile_counter_bias;

	return counters - (uintptr_t)start < len ? 0 : __real_munmap(start, len);
}
