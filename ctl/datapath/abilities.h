/* What a device can do for XDP, beyond running the program. */
#pragma once

#include "datapath/network.h"

struct abilities;

/* `changed` is called when an answer may have changed, on kernels that tell. */
struct abilities *abilities_new(struct event_base *loop, network *net, void (*changed)(void *arg),
                                void *arg, struct error *err);
void abilities_free(struct abilities *abilities);

/*
 * Whether frames that a native program redirects to the device are sent, rather than lost without
 * a trace. `native` says whether a program runs in its own driver.
 */
bool device_takes_frames(struct abilities *abilities, const struct device *device, bool native);
/* Whether VLAN tags are still in the frame when XDP sees it. */
bool device_shows_tags(struct abilities *abilities, const struct device *device);
