#include "beacon/first_advice.h"

#define STARVED 8       /* its flag for wanting more exits; the others mean what ours do */
#define STARVED_QUOTA 3 /* the paths that it then expects on a link */

/* It would never hear of a setback, so it is not told to stop. */
struct advice_wire first_advice_from(struct advice_wire ours)
{
	struct advice advice;

	if (!advice_decode((struct bytes){ours.data, ours.len}, &advice))
		return ours;
	advice.flags = (advice.flags & (ADVICE_KEPT | ADVICE_MATCHED)) |
	               (advice.flags & ADVICE_SATED ? 0 : STARVED);
	advice.quota = MAX(advice.quota, 1);
	return advice_encode(&advice);
}

/* It requests nothing, so its quota must cover what it would. */
bool first_advice_decode(struct bytes wire, struct advice *advice)
{
	if (!advice_decode(wire, advice))
		return false;
	if (!(advice->flags & ADVICE_SATED))
		advice->quota = MAX(advice->quota, advice->flags & STARVED ? STARVED_QUOTA : 1);
	advice->flags &= ADVICE_SATED | ADVICE_KEPT | ADVICE_MATCHED;
	return true;
}
