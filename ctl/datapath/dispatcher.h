/* What goes through libxdp: seeing which programs share a device, and joining or leaving them. */
#pragma once

#include "datapath/program.h"

#define MAX_OCCUPANTS 10 /* the slots of a dispatcher */

struct occupants {
	enum xdp_choice mode;
	bool dispatcher;
	size_t count;
	struct occupant {
		uint32_t id;
		struct text name;
	} programs[MAX_OCCUPANTS];
};

/* The program that is attached alone, or each that the dispatcher calls. */
struct occupants occupants_of(int ifindex);

bool dispatcher_join(program *code, enum variant variant, int ifindex, enum xdp_choice mode);
/* Returns 0 or a negative errno. */
int dispatcher_leave(int program_fd, int ifindex, enum xdp_choice mode);
