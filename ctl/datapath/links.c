#include "datapath/links.h"

#include <sys/mman.h>

static void add_links_of(GArray *links, const as_config *config, const struct router_config *router)
{
	FOR_EACH(other, config->routers, config->router_count) {
		struct link_spec link = {LINK_INTERNAL, router, .local = router->entry.address};

		if (other != router) {
			link.kind = LINK_SIBLING;
			link.sibling = other;
			link.remote = other->entry.address;
		}
		g_array_append_val(links, link);
	}
	FOR_EACH(interface, router->interfaces, router->interface_count) {
		struct link_spec link = {LINK_EXTERNAL, router, interface,
		                         .local = interface->local, .remote = interface->remote};

		g_array_append_val(links, link);
	}
}

struct link_list *links_of(const as_config *config, const char *const *names)
{
	g_autoptr(GArray) links = g_array_new(false, false, sizeof(struct link_spec));

	FOR_EACH(router, config->routers, config->router_count)
		if (g_strv_contains(names, router->entry.name))
			add_links_of(links, config, router);

	struct link_list *list = g_malloc(sizeof(*list) + links->len * sizeof(list->links[0]));

	list->count = links->len;
	for (size_t i = 0; i < list->count; i++)
		list->links[i] = g_array_index(links, struct link_spec, i);
	return list;
}

struct text link_text(const struct link_spec *link)
{
	if (link->kind == LINK_EXTERNAL)
		return text_of("%u", link->interface->id);
	return text_of("%s", link->sibling ? link->sibling->entry.name : "internal");
}

uint64_t link_key(const struct link_spec *link)
{
	g_autoptr(GChecksum) hash = g_checksum_new(G_CHECKSUM_SHA256);
	uint16_t id = link->interface ? link->interface->id : 0;
	uint64_t digest[4];
	gsize len = sizeof(digest);

	g_checksum_update(hash, (const guchar *)&id, sizeof(id));
	g_checksum_update(hash, (const guchar *)&link->local, sizeof(link->local));
	g_checksum_update(hash, (const guchar *)&link->remote, sizeof(link->remote));
	g_checksum_get_digest(hash, (guint8 *)digest, &len);
	return digest[0] | 1;
}

const struct bfd_config *link_bfd(const struct link_spec *link)
{
	const struct bfd_config *config =
		link->kind == LINK_EXTERNAL ? &link->interface->bfd : &link->router->bfd;

	return link->kind != LINK_INTERNAL && config->enabled ? config : NULL;
}

struct link_board *link_board_new(void)
{
	void *board = mmap(NULL, sizeof(struct link_board), PROT_READ | PROT_WRITE,
	                   MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (board == MAP_FAILED)
		g_error("no memory for the link board");
	return board;
}

void link_board_free(struct link_board *board)
{
	if (board)
		munmap(board, sizeof(*board));
}

static int slot_with(const struct link_board *board, uint64_t key)
{
	for (int slot = 0; slot < MAX_LINKS; slot++)
		if (board->keys[slot] == key)
			return slot;
	return -1;
}

int link_board_slot(const struct link_board *board, const struct link_spec *link)
{
	return slot_with(board, link_key(link));
}

bool link_board_add(struct link_board *board, const struct link_list *links, struct error *err)
{
	FOR_EACH(link, links->links, links->count) {
		if (link_board_slot(board, link) >= 0)
			continue;

		int slot = slot_with(board, 0);

		if (slot < 0)
			return fail(err,
			            "one instance serves at most %d links, old and new together",
			            MAX_LINKS);
		board->down[slot] = false;
		board->attended_until[slot] = 0;
		memset(board->memory[slot], 0, sizeof(board->memory[slot]));
		board->keys[slot] = link_key(link);
	}
	return true;
}

void link_board_keep(struct link_board *board, const struct link_list *links)
{
	bool kept[MAX_LINKS] = {0};

	FOR_EACH(link, links->links, links->count) {
		int slot = link_board_slot(board, link);

		if (slot >= 0)
			kept[slot] = true;
	}
	for (int slot = 0; slot < MAX_LINKS; slot++)
		if (!kept[slot] && board->keys[slot])
			board->keys[slot] = 0;
}
