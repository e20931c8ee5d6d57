#include "beacon/links.h"

#define RETURN_INTERVAL (5 * SECOND)
#define RETURN_BURST 3

struct link_state {
	link_states *all;
	uint16_t interface;
	bool down;
	struct rate_limit returns;
	struct timer *comeback;
};

struct link_states {
	struct event_base *loop;
	link_callback *changed;
	void *arg;
	GHashTable *states; /* by interface; only of links that have lately been down */
};

static struct link_state *find(const link_states *links, uint16_t interface)
{
	return g_hash_table_lookup(links->states, GUINT_TO_POINTER(interface));
}

static void come_back(void *arg)
{
	struct link_state *state = arg;

	if (!rate_limit_allows(&state->returns, RETURN_INTERVAL, RETURN_BURST, monotonic_time())) {
		timer_set(state->comeback, RETURN_INTERVAL / 10);
		return;
	}
	timer_stop(state->comeback);
	state->down = false;
	state->all->changed(state->all->arg, state->interface, true);
}

void link_declare_down(link_states *links, uint16_t interface, nanos duration)
{
	struct link_state *state = find(links, interface);

	if (!state) {
		state = g_new(struct link_state, 1);
		*state = (struct link_state){links, interface,
		                             .comeback = timer_new(links->loop, come_back, state)};
		g_hash_table_insert(links->states, GUINT_TO_POINTER(interface), state);
	}
	timer_set(state->comeback, duration);
	if (state->down)
		return;
	state->down = true;
	links->changed(links->arg, interface, false);
}

void link_declare_up(link_states *links, uint16_t interface)
{
	if (!link_is_up(links, interface))
		come_back(find(links, interface));
}

bool link_is_up(const link_states *links, uint16_t interface)
{
	const struct link_state *state = find(links, interface);

	return !state || !state->down;
}

/* Neither down nor lately back, so that its damping has worn off. */
static int is_settled(void *interface, void *arg, void *now)
{
	const struct link_state *state = arg;

	return !state->down && state->returns.full_at <= *(nanos *)now;
}

void link_states_sweep(link_states *links)
{
	g_hash_table_foreach_remove(links->states, is_settled, &(nanos){monotonic_time()});
}

static void state_free(void *arg)
{
	struct link_state *state = arg;

	timer_free(state->comeback);
	g_free(state);
}

link_states *link_states_new(struct event_base *loop, link_callback *changed, void *arg)
{
	link_states *links = g_new(link_states, 1);

	*links = (link_states){loop, changed, arg,
	                       g_hash_table_new_full(NULL, NULL, NULL, state_free)};
	return links;
}

void link_states_free(link_states *links)
{
	g_hash_table_unref(links->states);
	g_free(links);
}
