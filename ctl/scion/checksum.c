#include "scion/checksum.h"

#include <endian.h>

/* The sum is the same in either byte order, so words are added as they lie, by vector code. */
uint64_t checksum_sum(const void *data, size_t len)
{
	typedef uint32_t __attribute__((aligned(1))) loose_word;
	const loose_word *words = data;
	uint8_t rest[4] = {0};
	uint64_t sum = 0;

	for (size_t i = 0; i < len / 4; i++)
		sum += words[i];
	for (size_t i = 0; i < len % 4; i++)
		rest[i] = ((const uint8_t *)data)[len - len % 4 + i];
	return sum + *(const loose_word *)rest;
}

uint16_t checksum_fold(uint64_t sum)
{
	sum = (sum >> 32) + (uint32_t)sum;
	return be16toh(sum ? (sum - 1) % 0xffff + 1 : 0);
}
