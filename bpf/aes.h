/*
 * AES-128 by table lookup, for the one block of a hop field's MAC. Between rounds a column of the
 * state is spread: each row has 16 bits, row 0 the lowest, and holds its byte's offset into a
 * table. That spares most lookups a shift and a mask. The controller makes the tables and the round
 * keys.
 */
#pragma once

#include "state.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "columns are loaded from the packet");

/* The S-box and MixColumns together. To the verifier, an offset may be any 16 bits. */
CORE __u64 aes_mix(const struct tables *base, int row, __u64 offset)
{
	return ((const volatile struct tables *)field_at(base, offset))->aes[row][0];
}

CORE __u64 offset_in_spread(__u64 column, int row)
{
	return row == 1 ? (__u32)column >> 16 : (__u16)(column >> 16 * row);
}

CORE __u64 offset_in_packed(__u32 column, int row)
{
	return (column >> 8 * row & 0xff) * sizeof(__u64);
}

/* Column by column, so that each is done with before the next takes a register. */
CORE void aes_round(const struct tables *base, __u64 state[4], const volatile __u64 key[4],
                    bool packed)
{
	__u64 next[4] = {key[0], key[1], key[2], key[3]};

#pragma unroll
	for (int i = 0; i < 16; i++) {
		int column = i / 4, row = i % 4;

		next[(column - row) & 3] ^= aes_mix(base, row,
		                                    packed ? offset_in_packed(state[column], row)
		                                           : offset_in_spread(state[column], row));
		OPAQUE(next[(column - row) & 3]);
	}
#pragma unroll
	for (int i = 0; i < 4; i++)
		state[i] = next[i];
}

/* Byte `i` of the last round, which has the S-box alone. That is row 1 of the first table. */
CORE __u64 aes_substitute(const struct tables *base, const __u64 state[4], int i)
{
	__u64 mixed = aes_mix(base, 0, offset_in_spread(state[(i / 4 + i) % 4], i % 4));

	return offset_in_spread(mixed, 1) / sizeof(__u64) << 8 * i;
}

/* The first six bytes of the ciphertext. A global function, so that it is verified only once. */
__noinline __u64 aes_mac(__u32 key_index, __u64 first_half, __u64 second_half)
{
	const volatile struct aes_key *key = &constants.keys[key_index & 1];
	__u64 low = first_half ^ key->first[0], high = second_half ^ key->first[1];
	__u64 state[4] = {low, low >> 32, high, high >> 32};
	const struct tables *base = &tables;

	OPAQUE(base); /* or its 64-bit address is loaded anew for each lookup */
#pragma unroll
	for (int round = 0; round < AES_FULL_ROUNDS; round++)
		aes_round(base, state, key->spread[round], round == 0);

	__u64 mac = key->last;

#pragma unroll
	for (int i = 0; i < MAC_LEN; i++)
		mac ^= aes_substitute(base, state, i);
	return mac;
}
