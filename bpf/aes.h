/*
 * AES-128 by table lookup, for the one block of a hop field's MAC. A column of the state is a word
 * whose lowest byte is row 0. The controller makes the tables and the round keys.
 */
#pragma once

#include "state.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "columns are loaded from the packet");

/* The S-box and MixColumns together, for the byte in `row` of a column. */
CORE __u32 aes_mix(int row, __u64 column)
{
	__u64 offset = row ? column >> (8 * row - 2) & 0x3fc : (column & 0xff) << 2;
	const volatile __u8 *entry = (const volatile __u8 *)&constants + offset;

	OPAQUE(entry);
	return ((const volatile struct constants *)entry)->aes_tables[row][0];
}

/* The S-box alone, which is the second byte of the first table. The byte stays in its row. */
CORE __u32 aes_substitute(int row, __u64 column)
{
	__u64 byte = column >> 8 * row & 0xff;

	return (aes_mix(0, byte) >> 8 & 0xff) << 8 * row;
}

CORE void aes_round(__u64 state[4], const volatile __u32 key[4])
{
	__u64 next[4];

#pragma unroll
	for (int i = 0; i < 4; i++)
		next[i] = key[i] ^ aes_mix(0, state[i]) ^ aes_mix(1, state[(i + 1) % 4]) ^
		          aes_mix(2, state[(i + 2) % 4]) ^ aes_mix(3, state[(i + 3) % 4]);
#pragma unroll
	for (int i = 0; i < 4; i++)
		state[i] = next[i];
}

/* The first six bytes of the ciphertext. A global function, so that it is verified only once. */
__noinline __u64 aes_mac(__u32 key_index, __u64 first_half, __u64 second_half)
{
	const volatile struct aes_key *key = &constants.keys[key_index & 1];
	__u64 state[4] = {
		(__u32)first_half ^ key->rounds[0][0], first_half >> 32 ^ key->rounds[0][1],
		(__u32)second_half ^ key->rounds[0][2], second_half >> 32 ^ key->rounds[0][3]};

#pragma unroll
	for (int round = 1; round < 10; round++)
		aes_round(state, key->rounds[round]);

	__u32 low = aes_substitute(0, state[0]) | aes_substitute(1, state[1]) |
	            aes_substitute(2, state[2]) | aes_substitute(3, state[3]);
	__u32 high = aes_substitute(0, state[1]) | aes_substitute(1, state[2]);

	return (low ^ key->rounds[10][0]) | (__u64)(__u16)(high ^ key->rounds[10][1]) << 32;
}
