#include "beacon/beaconing.h"

#include "beacon/health.h"
#include "beacon/propagation.h"
#include "beacon/reception.h"
#include "beacon/registration.h"
#include "beacon/sharing.h"
#include "beacon/termination.h"
#include "util/log.h"

#define SWEEP_INTERVAL (10 * SECOND)
/* Our routers repeat their notices well within this. An SCMP error is all the reference's send. */
#define NOTICE_LIFETIME (30 * SECOND)
#define ERROR_LIFETIME (10 * SECOND)

struct beaconing {
	struct beacon_site site;
	const char *name;
	struct propagation *propagation;
	struct termination *up, *core;
	struct registration *registration;
	struct sharing *sharing;
	struct timer *sweep;
	bool restored;
};

static void stock_changed(void *arg, enum purpose purpose, isd_as origin)
{
	struct beaconing *self = arg;

	if (purpose == FOR_PROPAGATION)
		propagation_note_beacon(self->propagation, origin);
	else if (purpose == FOR_DOWN)
		registration_note_beacon(self->registration, origin);
	else
		termination_note_beacon(purpose == FOR_UP ? self->up : self->core, origin);
}

static void beacon_accepted(void *arg, const segment *beacon)
{
	const struct beaconing *self = arg;

	sharing_offer(self->sharing, beacon);
}

static void advice_received(void *arg, const struct rpc_request *request, isd_as origin)
{
	const struct beaconing *self = arg;

	propagation_note_advice(self->propagation, request, origin);
}

/* Our AS entry would now read differently, so all that we have signed is replaced. */
static void sign_everything_anew(struct beaconing *self)
{
	propagation_restart(self->propagation);
	termination_restart(self->up);
	termination_restart(self->core);
	registration_restart(self->registration);
}

static void link_changed(void *arg, uint16_t interface, bool up)
{
	struct beaconing *self = arg;
	const struct interface_config *link = config_interface(self->site.author.as, interface);

	log_debug("beaconing takes interface %u to be %s", interface, up ? "up" : "down");
	lookup_set_link(self->site.lookup, interface, up);
	if (!link)
		return;
	if (link->link == LINK_PEER) {
		sign_everything_anew(self);
		return;
	}
	stock_suspend(self->site.stock, interface, !up);
	propagation_note_link(self->propagation, interface, up);
	termination_note_link(self->up);
	termination_note_link(self->core);
	if (link->link == LINK_PARENT)
		registration_restart(self->registration);
}

static bool is_up(const void *links, uint16_t interface)
{
	return link_is_up(links, interface);
}

static void sweep(void *arg)
{
	struct beaconing *self = arg;

	if (!stock_expire(self->site.stock)) {
		stock_apply(self->site.stock, self->site.author.as);
		sign_everything_anew(self);
	}
	registration_sweep(self->registration);
	link_states_sweep(self->site.links);
	timer_set(self->sweep, SWEEP_INTERVAL);
}

void beaconing_note_trust(struct beaconing *self)
{
	if (!self->restored)
		reception_restore(self->site.reception);
	self->restored = true;
	sign_everything_anew(self);
}

bool beaconing_note_scmp(struct beaconing *self, const struct datagram *datagram,
                         const struct scmp *message)
{
	const as_config *as = self->site.author.as;
	const struct interface_config *link =
		message->interface <= UINT16_MAX ? config_interface(as, message->interface) : NULL;

	if (!link || message->ia != as->ia || datagram->from.addr.ia != as->ia ||
	    !ip_equal(&datagram->from.next_hop.ip, &link->router->entry.address.ip))
		return false;
	if (message->type == SCMP_EXTERNAL_INTERFACE_DOWN)
		link_declare_down(self->site.links, link->id, ERROR_LIFETIME);
	else if (message->type != SCMP_LINK_NOTICE || datagram->from.path.type != PATH_EMPTY ||
	         datagram->from.next_hop.port != link->router->entry.address.port)
		return false;
	else if (message->code == LINK_NOTICE_UP)
		link_declare_up(self->site.links, link->id);
	else
		link_declare_down(self->site.links, link->id, NOTICE_LIFETIME);
	return true;
}

void beaconing_apply(struct beaconing *self, struct settings settings)
{
	struct author *author = &self->site.author;

	g_clear_pointer(&author->cipher, hop_cipher_free);
	author->as = settings.as;
	author->address = &config_entry(settings.as, self->name)->address;
	author->cipher = hop_cipher_new(&settings.keys->keys[0]);
	stock_apply(self->site.stock, settings.as);
	reception_apply(self->site.reception);
	propagation_apply(self->propagation);
	sharing_apply(self->sharing);
	sign_everything_anew(self);
}

void beaconing_report(const struct beaconing *self, struct report *report)
{
	stock_report(self->site.stock, report);
	propagation_report(self->propagation, report);
	registration_report(self->registration, report);
	reception_report(self->site.reception, report);
	termination_report(self->up, report);
	termination_report(self->core, report);
	scribe_report(self->site.scribe, report);
	health_report(&self->site, report);
}

struct beaconing *beaconing_new(const struct beaconing_context *context, struct settings settings)
{
	struct beaconing *self = g_new0(struct beaconing, 1);
	struct beacon_site *site = &self->site;

	*site = (struct beacon_site){context->loop,     context->node,   context->trust,
	                             context->verifier, context->lookup, context->store};
	site->links = link_states_new(site->loop, link_changed, self);
	site->author = (struct author){.is_up = is_up, .arg = site->links};
	site->scribe = scribe_new(site->loop, &site->author, site->trust);
	site->stock = stock_new(site->links, site->store, stock_changed, self);
	site->reception = reception_new(site, beacon_accepted, advice_received, self);
	self->name = context->name;
	self->propagation = propagation_new(site);
	self->up = termination_new(site, FOR_UP);
	self->core = termination_new(site, FOR_CORE);
	self->registration = registration_new(site);
	self->sharing = sharing_new(site);
	self->sweep = timer_new(site->loop, sweep, self);
	beaconing_apply(self, settings);
	sweep(self);
	return self;
}

void beaconing_free(struct beaconing *self)
{
	timer_free(self->sweep);
	sharing_free(self->sharing);
	registration_free(self->registration);
	termination_free(self->core);
	termination_free(self->up);
	propagation_free(self->propagation);
	reception_free(self->site.reception);
	stock_free(self->site.stock);
	scribe_free(self->site.scribe);
	link_states_free(self->site.links);
	hop_cipher_free(self->site.author.cipher);
	g_free(self);
}
