#include "check.h"

#include "folder.h"
#include "isd_bench.h"
#include "pki/isd.h"
#include "segment/extend.h"
#include <stdio.h>
#include <unistd.h>

static const struct {
	enum member parent, child;
} links[] = {[1] = {CORE_A, LEAF},
             {CORE_A, LEAF},
             {CORE_B, LEAF},
             {CORE_A, OTHER_LEAF},
             {CORE_A, CORE_B}};

static isd_as ia_of(enum member member)
{
	return IA(1, 100 + member % CORE_A_TWIN);
}

/* Loopback is a whole /8, so each process has an address of its own. */
static struct text address_of(enum member member)
{
	unsigned pid = getpid();

	return text_of("127.%u.%u.%u:%u", 128 + (pid >> 16), pid >> 8 & 255, pid & 255,
	               20000 + member);
}

static void add_router(GString *text, enum member self, enum member neighbour)
{
	g_autoptr(GString) interfaces = g_string_new(NULL);

	for (unsigned id = 1; id < G_N_ELEMENTS(links); id++) {
		bool down = links[id].parent == self && links[id].child == neighbour;

		if (down || (links[id].child == self && links[id].parent == neighbour))
			g_string_append_printf(
				interfaces,
				"%u: {to: %s, link: %s, local: 192.0.2.1:%u, remote: 192.0.2.2:1},",
				id, ia_str(ia_of(neighbour)),
				links[id].child == CORE_B ? "core"
				: down                    ? "child"
							  : "parent",
				id);
	}
	if (interfaces->len)
		g_string_append_printf(text, "  r%d: {address: %s, interfaces: {%s}}\n", neighbour,
		                       address_of(neighbour).chars, interfaces->str);
}

static as_config *config_of(enum member self)
{
	g_autoptr(GString) text = g_string_new(NULL);
	g_autoptr(GString) mistakes = g_string_new(NULL);

	g_string_printf(
		text,
		"isd_as: %s\ncore: %s\ndispatched_ports: none\ncontrol:\n  c%d: {address: %s}\n",
		ia_str(ia_of(self)), self <= CORE_B ? "yes" : "no", self, address_of(self).chars);
	if (self == CORE_A)
		g_string_append_printf(text, "  c%d: {address: %s}\n", CORE_A_TWIN,
		                       address_of(CORE_A_TWIN).chars);
	g_string_append(text, "routers:\n");
	for (enum member neighbour = 0; neighbour < CORE_A_TWIN; neighbour++)
		add_router(text, self, neighbour);

	as_config *config = config_parse("bench", text->str, mistakes);

	assert_string_equal(mistakes->str, "");
	return config;
}

void bench_start(struct bench *bench, enum member member)
{
	struct bench_as *self = &bench->services[member];
	struct rpc_scion_options options = {self->ia, self->entry->address};

	self->node = rpc_new(bench->loop);
	assert_true(rpc_open_scion(self->node, &options, NULL));
	assert_true(rpc_listen_tcp(self->node, &options.address, NULL));
	self->fetcher = trust_fetcher_new(bench->loop, self->node, self->trust);
	self->verifier = verifier_new(bench->loop, self->trust, self->fetcher);
	self->store = store_open(bench->loop, self->directory, NULL);
	self->lookup =
		lookup_new(&(struct lookup_context){bench->loop, self->entry->name, self->node,
	                                            self->trust, self->verifier, self->store},
	                   self->config);
}

void bench_stop(struct bench *bench, enum member member)
{
	struct bench_as *self = &bench->services[member];

	g_clear_pointer(&self->lookup, lookup_free);
	g_clear_pointer(&self->store, store_close);
	g_clear_pointer(&self->verifier, verifier_free);
	g_clear_pointer(&self->fetcher, trust_fetcher_free);
	g_clear_pointer(&self->node, rpc_free);
}

int bench_set_up(void **state)
{
	struct bench *bench = *state = g_new0(struct bench, 1);
	struct isd_member members[CORE_A_TWIN];

	bench->loop = loop_new();
	bench->directory = g_dir_make_tmp(NULL, NULL);
	for (enum member m = 0; m < MEMBERS; m++) {
		struct bench_as *self = &bench->services[m];

		*self = (struct bench_as){ia_of(m), g_strdup_printf("%s/%d", bench->directory, m),
		                          config_of(m % CORE_A_TWIN), .trust = trust_store_new()};
		self->entry = config_entry(self->config, text_of("c%d", m).chars);
		g_mkdir_with_parents(self->directory, 0700);
		if (m < CORE_A_TWIN)
			members[m] = (struct isd_member){self->ia, self->directory, m <= CORE_B};
	}
	assert_true(isd_create(members, CORE_A_TWIN,
	                       &(struct isd_options){wall_time(), .backdate = DAY}, NULL));
	for (enum member m = 0; m < MEMBERS; m++) {
		FOR_EACH(member, members, CORE_A_TWIN)
			assert_true(trust_store_load(bench->services[m].trust, member->directory,
			                             true, wall_time(), NULL));
		bench_start(bench, m);
	}
	return 0;
}

int bench_tear_down(void **state)
{
	g_autofree struct bench *bench = *state;

	for (enum member m = 0; m < MEMBERS; m++) {
		bench_stop(bench, m);
		trust_store_free(bench->services[m].trust);
		config_free(bench->services[m].config);
		g_free(bench->services[m].directory);
	}
	folder_remove(bench->directory);
	g_free(bench->directory);
	event_base_free(bench->loop);
	return 0;
}

static const segment *extend(const struct bench_as *self, const struct extension *what)
{
	struct forwarding_key key = forwarding_key_derive((struct bytes){(uint8_t *)"key", 3});
	struct author author = {self->config, &self->entry->address, hop_cipher_new(&key)};
	g_autoptr(signer) signing =
		trust_store_signer(self->trust, self->ia, what->timestamp, wall_time(), NULL);
	g_autoptr(draft) entry = draft_new(&author, signing, what, NULL);

	hop_cipher_free(author.cipher);
	assert_non_null(entry);
	return draft_sign(entry, wall_time(), NULL);
}

const segment *bench_segment(struct bench *bench, enum member from, uint16_t interface, nanos age)
{
	enum member to = links[interface].parent + links[interface].child - from;
	nanos timestamp = wall_time() - age;
	auto_segment *beacon = extend(&bench->services[from],
	                              &(struct extension){NULL, timestamp, 0, interface, HOUR});

	return extend(&bench->services[to],
	              &(struct extension){beacon, timestamp, interface, 0, HOUR});
}

static void wake(void *unused)
{
}

void bench_turn(struct bench *bench, nanos deadline)
{
	struct timer *alarm = timer_new(bench->loop, wake, NULL);

	assert_true(monotonic_time() < deadline);
	timer_set(alarm, 10 * MILLISECOND);
	event_base_loop(bench->loop, EVLOOP_ONCE);
	timer_free(alarm);
}
