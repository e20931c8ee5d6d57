/*
 * The verified beacons that an AS holds: a pool for each of its policies, so that what one policy
 * prefers cannot crowd out what another needs, and a copy on disk.
 */
#pragma once

#include "beacon/links.h"
#include "beacon/pool.h"
#include "config/config.h"
#include "store/store.h"

/* A core AS has the first and the last; any other, the first three. */
enum purpose {
	FOR_PROPAGATION,
	FOR_UP,
	FOR_DOWN,
	FOR_CORE,
	PURPOSES
};

/* The owner of a candidate. */
struct beacon {
	const segment *seg;
	uint16_t ingress;
	bool withdrawn;
	struct stock *stock;
};

/* The key of a candidate over the first links of `seg`. */
uint64_t beacon_key(const segment *seg, size_t link_count);

/* `changed` hears of each pool that took a beacon. It must not touch the stock. */
typedef void stock_callback(void *arg, enum purpose purpose, isd_as origin);

struct stock *stock_new(const link_states *links, struct store *store, stock_callback *changed,
                        void *arg);
void stock_free(struct stock *stock);
/* Before any other use, and at each reload: what the new file does not allow is dropped. */
void stock_apply(struct stock *stock, const as_config *config);

/* The best that any pool says. If that is FILTERED, `objection` is a key of the policy. */
enum admission stock_judge(const struct stock *stock, const segment *seg, uint16_t ingress,
                           const char **objection);
enum admission stock_add(struct stock *stock, const segment *seg, uint16_t ingress);
/* It stays, but is not selected until its sender gives it again. `held` does not outlast this. */
void stock_withdraw(struct stock *stock, const struct beacon *held);

/* Whether both policies of a core AS give advice. If not, the next two are empty. */
bool stock_advises(const struct stock *stock);
/* What to tell a neighbour with a beacon from `origin`, and in answer to one of its own. */
struct advice_wire stock_advice(const struct stock *stock, isd_as origin, uint8_t flags);
struct advice_wire stock_answer(const struct stock *stock, const segment *seg);

/* False if our clock has gone back, so that there are beacons for stock_apply() to drop. */
bool stock_expire(struct stock *stock);
void stock_suspend(struct stock *stock, uint16_t ingress, bool suspended);

/* Borrowed until the next stock_apply(); NULL if the AS has no such purpose. */
const pool *stock_pool(const struct stock *stock, enum purpose purpose);
/* How many beacons of each origin the policy selects. */
size_t stock_limit(const struct stock *stock, enum purpose purpose);

/* The candidates selected now, for no neighbour in particular. They are borrowed. */
GPtrArray *stock_selected(const struct stock *stock, enum purpose purpose);
/* Every struct beacon held, borrowed. */
GList *stock_beacons(const struct stock *stock);
const struct beacon *stock_find(const struct stock *stock, const struct segment_id *id);
size_t stock_size(const struct stock *stock);
void stock_report(const struct stock *stock, struct report *report);
