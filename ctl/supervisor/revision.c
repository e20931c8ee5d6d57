#include "supervisor/revision.h"

#include "control/control.h"
#include "gateway/gateway.h"
#include "host/host.h"
#include "router/router.h"
#include "supervisor/exporter.h"
#include <ifaddrs.h>
#include <net/if.h>

static const struct {
	const char *name;
	const struct role *role;
} roles[ENTRY_KINDS] = {
	[ENTRY_ROUTER] = {"router", &router_role},
	[ENTRY_CONTROL] = {"control", &control_role},
	[ENTRY_GATEWAY] = {"gateway", &gateway_role},
	[ENTRY_HOST] = {"host", &host_role},
	[ENTRY_EXPORTER] = {"metrics", &exporter_role},
};

const struct role *role_of(enum entry_kind kind)
{
	return roles[kind].role;
}

const char *role_name(enum entry_kind kind)
{
	return roles[kind].name;
}

static bool is_local(const struct ip *ip, const struct ifaddrs *addresses)
{
	if (ip_is_unspecified(ip) || (ip->family == AF_INET && ip->bytes[0] == 127))
		return true;
	for (; addresses; addresses = addresses->ifa_next) {
		struct endpoint own;

		if (!addresses->ifa_addr || addresses->ifa_addr->sa_family != ip->family)
			continue;
		own = endpoint_from_sockaddr(addresses->ifa_addr);
		if (ip_equal(ip, &own.ip))
			return true;
	}
	return false;
}

/* An entry that runs stays ours while its address is away for a moment. */
static bool was_ours(const struct entry *entry, const revision *before)
{
	const struct entry *old = before ? revision_entry(before, entry->name) : NULL;

	return old && ip_equal(&old->address.ip, &entry->address.ip);
}

static bool choose_local(revision *self, const revision *before, struct error *err)
{
	struct ifaddrs *addresses;

	if (getifaddrs(&addresses) < 0)
		return fail_errno(err, "cannot list this machine's addresses");
	FOR_EACH(entry, self->as->entries, self->as->entry_count) {
		if (is_local(&(*entry)->address.ip, addresses) || was_ours(*entry, before))
			g_ptr_array_add(self->entries, (void *)*entry);
	}
	freeifaddrs(addresses);
	return self->entries->len || fail(err, "nothing in it has an address of this machine; add "
	                                       "the address, or name what to run with --only");
}

static bool choose_named(revision *self, const char *const *names, struct error *err)
{
	for (; *names; names++) {
		const struct entry *entry = config_entry(self->as, *names);

		if (!entry)
			return fail(err, "--only: nothing in it is named '%s'", *names);
		if (!revision_entry(self, *names))
			g_ptr_array_add(self->entries, (void *)entry);
	}
	return true;
}

static bool read_keys(revision *self, struct error *err)
{
	for (unsigned i = 0; i < self->entries->len; i++) {
		const struct entry *entry = self->entries->pdata[i];

		if (role_of(entry->kind)->needs_keys)
			return config_read_keys(self->as, &self->keys, err);
	}
	return true;
}

static bool may_follow(const revision *self, const revision *before, struct error *err)
{
	const as_config *old = before->as, *new = self->as;
	const struct {
		const char *key;
		bool same;
	} fixed[] = {
		{"isd_as", old->ia == new->ia},
		{"user", before->account.uid == self->account.uid},
		{"dispatched_ports",
	         old->dispatched_ports.first == new->dispatched_ports.first &&
	                 old->dispatched_ports.last == new->dispatched_ports.last},
		{"state_directory", g_str_equal(old->state_directory, new->state_directory)},
		{"runtime_directory", g_str_equal(old->runtime_directory, new->runtime_directory)},
	};

	FOR_EACH(each, fixed, G_N_ELEMENTS(fixed)) {
		if (!each->same)
			return fail(err, "%s: changing it takes a restart", each->key);
	}
	return true;
}

revision *revision_load(const char *path, const char *const *only, const revision *before,
                        GString *mistakes)
{
	g_autoptr(revision) self = g_new0(revision, 1);
	struct error err;

	self->entries = g_ptr_array_new();
	self->as = config_load(path, mistakes);
	if (!self->as)
		return NULL;
	if (account_find(self->as->user, &self->account, &err) &&
	    (!before || may_follow(self, before, &err)) &&
	    (*only ? choose_named(self, only, &err) : choose_local(self, before, &err)) &&
	    read_keys(self, &err))
		return g_steal_pointer(&self);
	g_string_append_printf(mistakes, "%s: %s\n", path, err.text);
	return NULL;
}

void revision_free(revision *self)
{
	if (!self)
		return;
	if (self->as)
		config_free(self->as);
	g_ptr_array_unref(self->entries);
	explicit_bzero(self, sizeof(*self));
	g_free(self);
}

const struct entry *revision_entry(const revision *self, const char *name)
{
	const struct entry *entry = config_entry(self->as, name);

	return entry && g_ptr_array_find(self->entries, entry, NULL) ? entry : NULL;
}

struct settings revision_settings(const revision *self, enum entry_kind kind)
{
	return (struct settings){self->as, role_of(kind)->needs_keys ? &self->keys : NULL};
}
