#include "datapath/aes.h"

/* Multiplication by x in the field of FIPS 197. */
static uint8_t twice(uint8_t byte)
{
	return byte << 1 ^ (byte >> 7) * 0x1b;
}

static uint32_t rotate_left(uint32_t word, unsigned bits)
{
	return word << bits | word >> (-bits & 31);
}

/* The inverse in the field, found through the powers of 3, and then the affine map. */
static void make_sbox(uint8_t sbox[256])
{
	uint8_t powers[255], power = 1;

	for (int i = 0; i < 255; i++, power ^= twice(power))
		powers[i] = power;
	sbox[0] = 0x63;
	for (int i = 0; i < 255; i++) {
		unsigned inverse = powers[(255 - i) % 255];
		unsigned smeared =
			inverse ^ inverse << 1 ^ inverse << 2 ^ inverse << 3 ^ inverse << 4;

		sbox[powers[i]] = smeared ^ smeared >> 8 ^ 0x63;
	}
}

/* A column in the form that bpf/aes.h describes. */
static uint64_t spread(uint32_t column)
{
	uint64_t rows = 0;

	for (int row = 0; row < 4; row++)
		rows |= (column >> 8 * row & 0xff) * sizeof(uint64_t) << 16 * row;
	return rows;
}

static void make_tables(__u64 tables[4][256], const uint8_t sbox[256])
{
	for (int i = 0; i < 256; i++) {
		uint32_t once = sbox[i], doubled = twice(once);
		uint32_t column = doubled | once << 8 | once << 16 | (doubled ^ once) << 24;

		for (int row = 0; row < 4; row++)
			tables[row][i] = spread(rotate_left(column, 8 * row));
	}
}

static void expand_key(struct aes_key *expanded, const struct forwarding_key *key,
                       const uint8_t sbox[256])
{
	uint32_t rounds[AES_FULL_ROUNDS + 2][4];
	uint8_t *bytes = (uint8_t *)rounds, round_constant = 1;

	memcpy(bytes, key->aes, KEY_LEN);
	for (size_t i = KEY_LEN; i < sizeof(rounds); i++) {
		size_t column = i % KEY_LEN / 4, row = i % 4;
		uint8_t mixed = column ? bytes[i - 4] : sbox[bytes[i - row - 4 + (row + 1) % 4]];

		bytes[i] = bytes[i - KEY_LEN] ^ mixed;
		if (i % KEY_LEN == 0) {
			bytes[i] ^= round_constant;
			round_constant = twice(round_constant);
		}
	}
	for (size_t i = 0; i < KEY_LEN; i++)
		bytes[i] ^= key->subkey[i];
	memcpy(expanded->first, rounds[0], sizeof(expanded->first));
	for (int i = 0; i < 4 * AES_FULL_ROUNDS; i++)
		expanded->spread[i / 4][i % 4] = spread(rounds[1 + i / 4][i % 4]);
	memcpy(&expanded->last, rounds[AES_FULL_ROUNDS + 1], MAC_LEN);
	explicit_bzero(rounds, sizeof(rounds));
}

void fill_aes(__u64 tables[4][256], struct aes_key *expanded, const struct forwarding_keys *keys)
{
	uint8_t sbox[256];

	make_sbox(sbox);
	make_tables(tables, sbox);
	for (size_t i = 0; i < keys->count; i++)
		expand_key(&expanded[i], &keys->keys[i], sbox);
}
