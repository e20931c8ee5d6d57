#include "gateway/lpm.h"

#include <endian.h>

struct lpm {
	GArray *families[2]; /* of entries: IPv4, IPv6 */
};

static struct lpm_key key_of(int family, const uint8_t *address)
{
	uint64_t words[2] = {0};

	if (family == AF_INET)
		memcpy(words, address, 4);
	else
		memcpy(words, address, 16);
	return (struct lpm_key){be64toh(words[0]), be64toh(words[1])};
}

static bool is_before(struct lpm_key a, struct lpm_key b)
{
	return a.high < b.high || (a.high == b.high && a.low < b.low);
}

/* A word whose first `len` bits are clear. */
static uint64_t host_bits(int len)
{
	return len <= 0 ? UINT64_MAX : len >= 64 ? 0 : UINT64_MAX >> len;
}

lpm *lpm_new(void)
{
	lpm *table = g_new(lpm, 1);

	FOR_EACH(entries, table->families, 2)
		*entries = g_array_new(false, false, sizeof(struct lpm_entry));
	return table;
}

void lpm_free(lpm *table)
{
	if (!table)
		return;
	FOR_EACH(entries, table->families, 2)
		g_array_unref(*entries);
	g_free(table);
}

void lpm_add(lpm *table, const struct prefix *prefix, void *owner, uint8_t tag)
{
	GArray *entries = table->families[prefix->ip.family == AF_INET6];
	struct lpm_key first = key_of(prefix->ip.family, prefix->ip.bytes);
	struct lpm_entry entry = {
		.first = first,
		.last = {first.high | host_bits(prefix->len),
	                 first.low | host_bits(prefix->len - 64)},
		.owner = owner,
		.order = entries->len,
		.len = prefix->len,
		.tag = tag,
	};

	g_array_append_val(entries, entry);
}

/* What is to be found first comes last. */
static int compare_entries(const void *left, const void *right)
{
	const struct lpm_entry *a = left, *b = right;

	return (is_before(b->first, a->first) - is_before(a->first, b->first))
	               ?: (a->len - b->len) ?: (a->order < b->order) - (a->order > b->order);
}

static const struct lpm_entry *first_reaching(const struct lpm_entry *entry, struct lpm_key key)
{
	while (entry && is_before(entry->last, key))
		entry = entry->wider;
	return entry;
}

void lpm_seal(lpm *table)
{
	FOR_EACH(entries, table->families, 2) {
		const struct lpm_entry *previous = NULL;

		g_array_sort(*entries, compare_entries);
		FOR_EACH(entry, (struct lpm_entry *)(*entries)->data, (*entries)->len) {
			entry->wider = first_reaching(previous, entry->first);
			previous = entry;
		}
	}
}

const struct lpm_entry *lpm_find(const lpm *table, int family, const uint8_t *address)
{
	const GArray *sorted = table->families[family == AF_INET6];
	const struct lpm_entry *entries = (const void *)sorted->data;
	struct lpm_key key = key_of(family, address);
	size_t low = 0, high = sorted->len;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (is_before(key, entries[middle].first))
			high = middle;
		else
			low = middle + 1;
	}
	return low ? first_reaching(&entries[low - 1], key) : NULL;
}

size_t lpm_size(const lpm *table)
{
	return table->families[0]->len + table->families[1]->len;
}
