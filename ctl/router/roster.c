#include "router/roster.h"

#define PRESENT_FOR MINUTE
/* A silent host gets a packet now and then, to which it may reply, up to this backlog. */
#define TRY_INTERVAL SECOND
#define TRY_BELOW 85

static struct roster_slot *slot_of(struct roster *roster, const struct ip *host)
{
	const uint8_t *end = host->bytes + ip_len(host);

	return &roster->slots[(end[-2] << 8 | end[-1]) % ROSTER_SLOTS];
}

void roster_hear(struct roster *roster, const struct ip *host, nanos now)
{
	struct roster_slot *slot = slot_of(roster, host);

	slot->host = *host;
	slot->heard_at = now;
}

bool roster_admits(struct roster *roster, const struct ip *host, unsigned backlog, nanos now)
{
	struct roster_slot *slot = slot_of(roster, host);

	if (backlog < ROSTER_CROWDED ||
	    (ip_equal(&slot->host, host) && now - slot->heard_at < PRESENT_FOR))
		return true;
	if (backlog >= TRY_BELOW || now - slot->tried_at < TRY_INTERVAL)
		return false;
	slot->tried_at = now;
	return true;
}
