#include "beacon/checks.h"

#define refuse(fate, why, ...) (error_set(why, __VA_ARGS__), FATE_##fate)

const char *fate_name(enum beacon_fate fate)
{
#define X(id, name) name,
	return (const char *[]){FATES(X)}[fate];
#undef X
}

static isd_as repeated_as(const segment *beacon, isd_as local)
{
	FOR_EACH(entry, beacon->entries, beacon->entry_count) {
		if (entry->ia == local)
			return local;
		FOR_EACH(earlier, beacon->entries, entry - beacon->entries)
			if (earlier->ia == entry->ia)
				return entry->ia;
	}
	return 0;
}

enum beacon_fate check_arrival(const as_config *as, const segment *beacon, uint16_t ingress,
                               nanos now, struct error *why)
{
	const struct interface_config *link = config_interface(as, ingress);
	const struct as_entry *last = segment_last(beacon);
	isd_as repeated = repeated_as(beacon, as->ia);

	if (!link)
		return refuse(NOT_A_NEIGHBOUR, why, "there is no interface %u", ingress);
	if (link->link != LINK_CORE && link->link != LINK_PARENT)
		return refuse(WRONG_LINK_TYPE, why,
		              "%s calls interface %u a %s link, which brings no beacons",
		              ia_str(as->ia), ingress, link_type_name(link->link));
	if (last->ia != link->neighbour)
		return refuse(WRONG_NEIGHBOUR, why, "it is from %s, but interface %u leads to %s",
		              ia_str(last->ia), ingress, ia_str(link->neighbour));
	if (last->next_ia != as->ia)
		return refuse(WRONG_NEXT_AS, why, "it is meant for %s, not for %s",
		              ia_str(last->next_ia), ia_str(as->ia));
	if (repeated)
		return refuse(LOOP, why, "it comes to %s twice", ia_str(repeated));
	if (!segment_is_current(beacon, now, why))
		return beacon->timestamp > now ? FATE_FUTURE : FATE_EXPIRED;
	return FATE_ACCEPTED;
}

enum beacon_fate check_hierarchy(const as_config *as, const trust_store *trust,
                                 const segment *beacon, nanos now, struct error *why)
{
	FOR_EACH(entry, beacon->entries, beacon->entry_count) {
		bool must_be_core = as->core || entry == beacon->entries;

		if (!as->core && ISD_OF(entry->ia) != ISD_OF(as->ia))
			return refuse(WRONG_HIERARCHY, why, "it came down from %s, in another ISD",
			              ia_str(entry->ia));
		if (trust_store_is_core(trust, entry->ia, now) != must_be_core)
			return refuse(WRONG_HIERARCHY, why,
			              must_be_core
			                      ? "%s acts as a core AS, but its TRC says it is none"
			                      : "it is a core beacon, passed down by %s",
			              ia_str(entry->ia));
	}
	return FATE_ACCEPTED;
}
