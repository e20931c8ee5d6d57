/* One version of the XDP program, loaded with the maps that were made for it. */
#pragma once

#include "datapath/ledger.h"

/* The maps that pass from one version to the next; -1 until a program has been loaded. */
struct lasting_maps {
	int board, hosts, generic;
};

enum variant {
	VARIANT_FULL,
	VARIANT_IN_PLACE, /* punts frames whose headers would change in length */
	VARIANT_COUNT
};

typedef struct program {
	struct router_bpf *plain; /* attaches by itself, and owns the maps */
	/* The same code as extensions of libxdp's dispatcher, which loads them. Made on demand. */
	struct extension {
		struct router_bpf *bpf;
		struct xdp_program *component;
	} extensions[VARIANT_COUNT];
	struct tables *tables; /* mapped */
	ledger *book;
} program;

/* Makes those of the maps that are still -1. */
bool lasting_maps_create(struct lasting_maps *maps, struct error *err);
void lasting_maps_close(struct lasting_maps *maps);

struct program_source {
	const as_config *config;
	const struct forwarding_keys *keys;
	const struct link_list *links;
	const struct link_board *board;
	const struct lasting_maps *maps;
	GBytes *manifest;
};

program *program_load(const struct program_source *source, struct error *err);
void program_free(program *code);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(program, program_free)

int program_fd(const program *code);
/* Borrowed, or NULL. */
struct xdp_program *program_component(program *code, enum variant variant);
/* Whether a program on a device is this one, in any form. */
bool program_is(const program *code, uint32_t id);

/* Sends the messages of libbpf and libxdp to the debug log. */
void quiet_bpf_libraries(void);
