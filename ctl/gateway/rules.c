#include "gateway/rules.h"

GArray *prefixes_new(void)
{
	return g_array_new(false, false, sizeof(struct prefix));
}

struct bytes prefixes_bytes(const GArray *list)
{
	return (struct bytes){(const uint8_t *)list->data, list->len * sizeof(struct prefix)};
}

static bool prefix_covers(const struct prefix *outer, const struct prefix *inner)
{
	return outer->len <= inner->len && prefix_contains(outer, &inner->ip);
}

static bool concerns(const struct prefix_rule *rule, isd_as ia)
{
	return ia_fits(rule->ases, ia) && !(rule->not_ases && ia_fits(rule->not_ases, ia));
}

enum share {
	NONE,
	SOME, /* or not known without a closer look */
	ALL
};

static enum share share_in(const struct prefix *block, const struct prefix *list, size_t count)
{
	enum share share = NONE;

	FOR_EACH(prefix, list, count) {
		if (prefix_covers(prefix, block))
			return ALL;
		if (prefix_covers(block, prefix))
			share = SOME;
	}
	return share;
}

static enum share share_allowed(const struct prefix *block, const GPtrArray *rules)
{
	FOR_EACH(each, (const struct prefix_rule **)rules->pdata, rules->len) {
		const struct prefix_rule *rule = *each;
		enum share named = share_in(block, rule->prefixes, rule->prefix_count);
		enum share excepted = share_in(block, rule->except, rule->except_count);

		if (named == ALL && excepted == NONE)
			return rule->allow ? ALL : NONE;
		if (named != NONE && excepted != ALL)
			return SOME;
	}
	return NONE;
}

/* Halves the block until the rules are of one mind. True if all of it was allowed. */
static bool gather_allowed(struct prefix block, const GPtrArray *rules, GArray *allowed)
{
	enum share share = share_allowed(&block, rules);

	if (share == SOME) {
		struct prefix low = {block.ip, block.len + 1}, high = low;

		high.ip.bytes[block.len / 8] |= 0x80 >> block.len % 8;
		bool all_low = gather_allowed(low, rules, allowed);
		bool all_high = gather_allowed(high, rules, allowed);

		if (!all_low || !all_high)
			return false;
		g_array_set_size(allowed, allowed->len - 2);
	}
	if (share != NONE)
		g_array_append_val(allowed, block);
	return share != NONE;
}

GArray *rules_acceptable(const struct gateway_config *gateway, isd_as ia)
{
	g_autoptr(GPtrArray) rules = g_ptr_array_new();
	GArray *allowed = prefixes_new();

	FOR_EACH(rule, gateway->accept, gateway->accept_count)
		if (concerns(rule, ia))
			g_ptr_array_add(rules, rule);
	gather_allowed((struct prefix){{AF_INET}}, rules, allowed);
	gather_allowed((struct prefix){{AF_INET6}}, rules, allowed);
	return allowed;
}

GArray *rules_cut(const GArray *offered, const GArray *acceptable, size_t limit)
{
	g_autoptr(GArray) parts = prefixes_new();

	FOR_EACH_PREFIX(prefix, offered) {
		FOR_EACH_PREFIX(block, acceptable) {
			if (prefix_covers(block, prefix))
				g_array_append_vals(parts, prefix, 1);
			else if (prefix_covers(prefix, block))
				g_array_append_vals(parts, block, 1);
		}
		if (parts->len > limit)
			return NULL;
	}
	return g_steal_pointer(&parts);
}

GArray *rules_advertised(const struct gateway_config *gateway, isd_as ia)
{
	GArray *advertised = prefixes_new();

	FOR_EACH(rule, gateway->advertise, gateway->advertise_count)
		if (concerns(rule, ia))
			g_array_append_vals(advertised, rule->prefixes, rule->prefix_count);
	return advertised;
}
