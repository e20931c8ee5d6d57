/*
 * Which of the AS's external links are down. A link is up unless a router has said otherwise a
 * short while ago, since routers of the reference never say that one is up. Going down takes effect
 * at once; coming back is damped, and with it all the beacons that a flapping link would cause.
 */
#pragma once

#include "util/loop.h"

typedef struct link_states link_states;

typedef void link_callback(void *arg, uint16_t interface, bool up);

link_states *link_states_new(struct event_base *loop, link_callback *changed, void *arg);
void link_states_free(link_states *links);
/* Only frees memory: no link changes its state. */
void link_states_sweep(link_states *links);

void link_declare_down(link_states *links, uint16_t interface, nanos duration);
void link_declare_up(link_states *links, uint16_t interface);
bool link_is_up(const link_states *links, uint16_t interface);
