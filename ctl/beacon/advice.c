#include "beacon/advice.h"

size_t advice_size(const struct advice *advice)
{
	const uint64_t *words = advice->exits.words;

	for (size_t i = G_N_ELEMENTS(advice->exits.words); i-- > 0;)
		if (words[i])
			return ADVICE_HEADER + 8 * (i + 1) - __builtin_clzll(words[i]) / 8;
	return ADVICE_HEADER;
}

struct advice_wire advice_encode(const struct advice *advice)
{
	struct advice_wire wire = {{advice->flags, advice->epoch, advice->quota},
	                           advice_size(advice)};

	for (size_t i = 0; i < wire.len - ADVICE_HEADER; i++)
		wire.data[ADVICE_HEADER + i] = (uint8_t)(advice->exits.words[i / 8] >> i % 8 * 8);
	return wire;
}

bool advice_decode(struct bytes wire, struct advice *advice)
{
	if (wire.len < ADVICE_HEADER || wire.len > ADVICE_HEADER + sizeof(struct exits))
		return false;
	*advice = (struct advice){wire.data[0], wire.data[1], wire.data[2]};
	for (size_t i = 0; i < wire.len - ADVICE_HEADER; i++)
		advice->exits.words[i / 8] |= (uint64_t)wire.data[ADVICE_HEADER + i] << i % 8 * 8;
	return true;
}

uint8_t exits_draw(const struct exits *set, uint64_t lot)
{
	size_t rank = lot % exits_count(set), i = 0;

	while (rank >= (size_t)__builtin_popcountll(set->words[i]))
		rank -= __builtin_popcountll(set->words[i++]);

	uint64_t word = set->words[i];

	while (rank-- > 0)
		word &= word - 1;
	return 64 * i + __builtin_ctzll(word);
}
