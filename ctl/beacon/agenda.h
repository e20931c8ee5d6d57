/*
 * Says when to look at the beacons of an origin again: of all origins at every interval, and of
 * those with news almost at once. The latter is damped. After a burst of such extra rounds they
 * come only a few times per interval, however fast the news does.
 */
#pragma once

#include "beacon/select.h"
#include "beacon/stock.h"

typedef struct agenda agenda;

typedef void agenda_callback(void *arg, const struct selection_query *query);

/* `attend` gets a query without a neighbour. */
agenda *agenda_new(struct event_base *loop, const struct stock *stock, enum purpose purpose,
                   agenda_callback *attend, void *arg);
void agenda_free(agenda *self);
/* Starts the regular rounds, the first of them at once. */
void agenda_start(agenda *self, nanos interval);

void agenda_add(agenda *self, isd_as origin);
void agenda_add_all(agenda *self);
