/* Earlier counts of each link, from which its rates follow. */
#pragma once

#include "router/view.h"

struct rates;

struct rates *rates_new(void);
void rates_free(struct rates *rates);
/* True if it is time to call rates_sample() for every router. */
bool rates_advance(struct rates *rates, nanos now);
void rates_sample(struct rates *rates, const router_view *view);
/* Each second, on average over the last five to ten. */
void rates_of(const struct rates *rates, const struct link_view *link, struct traffic *received,
              struct traffic *sent);
