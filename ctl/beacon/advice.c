#include "beacon/advice.h"

#define HEADER 2

size_t advice_size(const struct advice *advice)
{
	const uint64_t *words = advice->exits.words;

	for (size_t i = G_N_ELEMENTS(advice->exits.words); i-- > 0;)
		if (words[i])
			return HEADER + 8 * (i + 1) - __builtin_clzll(words[i]) / 8;
	return HEADER;
}

struct advice_wire advice_encode(const struct advice *advice)
{
	struct advice_wire wire = {{advice->flags, advice->epoch}, advice_size(advice)};

	for (size_t i = 0; i < wire.len - HEADER; i++)
		wire.data[HEADER + i] = (uint8_t)(advice->exits.words[i / 8] >> i % 8 * 8);
	return wire;
}

bool advice_decode(struct bytes wire, struct advice *advice)
{
	if (wire.len < HEADER || wire.len > HEADER + sizeof(struct exits))
		return false;
	*advice = (struct advice){wire.data[0], wire.data[1]};
	for (size_t i = 0; i < wire.len - HEADER; i++)
		advice->exits.words[i / 8] |= (uint64_t)wire.data[HEADER + i] << i % 8 * 8;
	return true;
}
