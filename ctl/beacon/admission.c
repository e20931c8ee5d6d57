#include "beacon/admission.h"

#include <math.h>

/* Of equal length, the one from the more crowded link is worse: no neighbour can fill a shelf. */
static uint32_t burden(struct label label)
{
	return (uint32_t)label.suspended << 24 | (uint32_t)label.link_count << 16 | label.rivals;
}

static int longer_than(const struct shelf *shelf, const struct candidate *c)
{
	struct label newcomer = {.link_count = c->link_count, .suspended = c->suspended};
	uint32_t highest = 0;
	int worst = (int)shelf->candidates->len - 1;

	FOR_EACH(held, shelf->labels, shelf->candidates->len) {
		newcomer.rivals += held->ingress == c->ingress;
		highest = MAX(highest, burden(*held));
	}
	if (highest <= burden(newcomer))
		return -1;
	while (burden(shelf->labels[worst]) != highest)
		worst--;
	return worst;
}

/* The greater, the worse. */
static uint64_t redundancy(const struct candidate *c, bool matched, uint32_t overlap, nanos now)
{
	return (uint64_t)!candidate_is_usable(c, now) << 41 | (uint64_t)!matched << 40 |
	       (uint64_t)overlap << 8 | c->link_count;
}

/*
 * A newcomer that is no shorter and has no new exit must overlap less than half as much. Each
 * exchange costs beacons, since what was passed on of the loser can no longer be renewed.
 */
static int less_diverse_than(const struct shelf *shelf, const struct candidate *c, nanos now)
{
	struct candidate **held = shelf_candidates(shelf);
	uint64_t signature = candidate_signature(c), highest = 0;
	bool matched = shelf->keeps_matching && (c->link_count == 1 || shelf_would_match(shelf, c));
	uint32_t overlap = 0;
	int worst = 0;

	for (int i = 0; i < (int)shelf->candidates->len; i++) {
		uint64_t rank =
			redundancy(held[i], shelf->labels[i].matched, held[i]->overlap, now);

		overlap += candidate_links_shared(c, signature, held[i]);
		worst = rank >= highest ? i : worst;
		highest = MAX(highest, rank);
	}
	overlap -= candidate_links_shared(c, signature, held[worst]);
	if (c->link_count >= held[worst]->link_count &&
	    exits_have(&shelf->exits, candidate_exit(c)))
		overlap *= 2;
	return redundancy(c, matched, overlap, now) < highest ? worst : -1;
}

static size_t plenty(const struct policy_config *policy)
{
	return MIN(policy->diversity.plenty, policy->candidate_set_size);
}

size_t admission_quota(const struct pool_options *options)
{
	return plenty(options->policy) / options->core_links;
}

size_t admission_hunger(const struct pool_options *options, const struct shelf *shelf)
{
	size_t utmost = MIN(options->core_links, options->policy->candidate_set_size);
	size_t wanted = (size_t)ceil(options->policy->diversity.appetite * (double)utmost);

	return wanted - MIN(wanted, shelf->matched);
}

/*
 * Each beacon kept must be renewed, so a shelf that has enough takes only what adds a disjoint
 * path or a shorter one. An AS with many links has spares sooner than one with few.
 */
static bool is_superfluous(const struct pool_options *options, const struct shelf *shelf,
                           const struct candidate *c)
{
	size_t enough = plenty(options->policy);

	if (options->core_links > enough)
		enough = (enough + 3) / 4;
	if (shelf->usable < enough || c->link_count == 1 ||
	    c->link_count < shelf->labels[0].link_count)
		return false;
	return shelf->matched >= options->policy->candidate_set_size ||
	       !shelf_would_match(shelf, c);
}

static struct ruling judge(const struct pool_options *options, const struct shelf *shelf,
                           const struct candidate *c, nanos now)
{
	size_t count = shelf->candidates->len;
	bool full = count >= options->policy->candidate_set_size;
	bool diverse = options->policy->selection == SELECTION_DIVERSITY;

	if (full && !diverse && !shelf->suspended &&
	    c->link_count > shelf->labels[count - 1].link_count)
		return (struct ruling){OUTRANKED};

	int place = shelf_place(shelf, c->key);

	if (place >= 0) {
		bool news =
			edition_supersedes(&c->edition, &shelf_candidates(shelf)[place]->edition,
		                           options->refresh_interval);

		return (struct ruling){news ? ADMITTED : REDUNDANT, place};
	}
	if (admission_advises(options) && is_superfluous(options, shelf, c))
		return (struct ruling){OUTRANKED};
	if (!full)
		return (struct ruling){ADMITTED, -1};
	place = diverse ? less_diverse_than(shelf, c, now) : longer_than(shelf, c);
	return (struct ruling){place < 0 ? OUTRANKED : ADMITTED, place};
}

struct ruling admission_judge(const struct pool_options *options, const struct shelf *shelf,
                              const struct candidate *c, nanos now)
{
	if (policy_objection(options->policy, c, options->local, now))
		return (struct ruling){FILTERED};
	return shelf ? judge(options, shelf, c, now) : (struct ruling){ADMITTED, -1};
}
