/*
 * The links of the routers that run here, and the board on which their state is kept.
 *
 * The board is shared memory: XDP reads it, the router processes write it without a system call,
 * and it outlives them and the supervisor for as long as a program stays attached.
 */
#pragma once

#include "config/config.h"
#include "tables.h"

struct link_spec {
	enum link_kind kind;
	const struct router_config *router;
	const struct interface_config *interface; /* of LINK_EXTERNAL */
	const struct router_config *sibling;      /* of LINK_SIBLING */
	struct endpoint local, remote;            /* LINK_INTERNAL has no remote */
};

/*
 * For each named router a link to each router of the file, in the file's order, of which the one to
 * itself is its internal link; then its interfaces. A link's number is its place in this list.
 */
struct link_list {
	size_t count;
	struct link_spec links[];
};

/* `names` ends with NULL. The list points into `config`; free it with g_free(). */
struct link_list *links_of(const as_config *config, const char *const *names);
/* "41", "internal" or the sibling's name. */
struct text link_text(const struct link_spec *link);
#define link_str(link) (link_text(link).chars)
/* Never 0, and the same in every process and build while the link's ID and addresses stay. */
uint64_t link_key(const struct link_spec *link);
/* The settings of the link's BFD session, or NULL if it has none. */
const struct bfd_config *link_bfd(const struct link_spec *link);

/* Anonymous shared memory, for routers that run without a datapath. */
struct link_board *link_board_new(void);
void link_board_free(struct link_board *board);
/* Gives each link that has no slot a zeroed one, which is to say up. */
bool link_board_add(struct link_board *board, const struct link_list *links, struct error *err);
/* Frees the slots of all other links. */
void link_board_keep(struct link_board *board, const struct link_list *links);
/* The link's index in board->down and board->memory, or -1. Stable while the link exists. */
int link_board_slot(const struct link_board *board, const struct link_spec *link);
