#include "supervisor/supervisor.h"

#include "supervisor/admin.h"
#include "supervisor/instance.h"
#include "supervisor/notify.h"
#include "supervisor/signals.h"
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>

struct supervisor {
	struct event_base *loop;
	const char *const *only;
	GString *mistakes; /* why it could not start */
	struct instance *instance;
	struct admin *admin;
	enum {
		STARTING,
		RUNNING,
		RELOADING,
		STOPPING
	} state;
	GQueue reloads; /* the callers, the first being served; NULL stands for SIGHUP */
	struct timer *watchdog;
};

static void log_line(const char *line)
{
	log_warning("%s", line);
}

static bool load_and_apply(struct supervisor *self, const char *path, GString *mistakes)
{
	revision *next =
		revision_load(path, self->only, instance_revision(self->instance), mistakes);
	struct error err;

	if (!next)
		return false;
	config_warn(next->as, log_line);
	if (instance_apply(self->instance, next, &err))
		return true;
	g_string_append_printf(mistakes, "%s: %s\n", path, err.text);
	return false;
}

static void answer_reload(struct supervisor *self, const char *failure)
{
	struct admin_request *caller = g_queue_pop_head(&self->reloads);
	g_auto(GStrv) lines = g_strsplit(failure ?: "", "\n", -1);

	for (char **line = lines; *line && **line; line++)
		log_error("reload refused: %s", *line);
	if (!failure)
		log_info("reloaded");
	if (caller && failure)
		admin_refuse(caller, failure);
	else if (caller)
		admin_reply(caller, NULL);
}

static void serve_reloads(struct supervisor *self)
{
	while (self->state == RUNNING && self->reloads.length) {
		g_autoptr(GString) mistakes = g_string_new(NULL);

		notify(text_of("RELOADING=1\nMONOTONIC_USEC=%jd",
		               (intmax_t)(monotonic_time() / MICROSECOND))
		               .chars);
		if (load_and_apply(self, instance_revision(self->instance)->as->path, mistakes)) {
			self->state = RELOADING;
		} else {
			answer_reload(self, mistakes->str);
			notify("READY=1");
		}
	}
}

static void request_reload(struct supervisor *self, struct admin_request *caller)
{
	/* One signal waiting behind the reload under way stands for all that follow. */
	if (caller || self->reloads.length < 2 || g_queue_peek_tail(&self->reloads))
		g_queue_push_tail(&self->reloads, caller);
	serve_reloads(self);
}

static void stop(struct supervisor *self)
{
	self->state = STOPPING;
	notify("STOPPING=1");
	instance_stop(self->instance);
}

static void on_settled(void *arg, const char *failure)
{
	struct supervisor *self = arg;
	const as_config *as = instance_revision(self->instance)->as;

	if (self->state == STARTING && failure) {
		g_string_append_printf(self->mistakes, "%s: %s\n", as->path, failure);
		stop(self);
		return;
	}
	if (self->state == STARTING)
		log_info("%s is running", ia_str(as->ia));
	else
		answer_reload(self, failure);
	self->state = RUNNING;
	notify("READY=1");
	serve_reloads(self);
}

static void on_survey(void *request, json_t *tables)
{
	admin_reply(request, tables);
}

static void on_request(void *arg, struct admin_request *request, const char *type, bool privileged)
{
	struct supervisor *self = arg;
	enum topic topic;

	if (topic_parse(type, &topic))
		instance_survey(self->instance, topic, on_survey, request);
	else if (privileged && !strcmp(type, REQUEST_RELOAD))
		request_reload(self, request);
	else
		admin_refuse(request, "this socket takes no such request");
}

static void on_signal(void *arg, int number)
{
	struct supervisor *self = arg;

	if (number == SIGCHLD)
		instance_reap(self->instance);
	else if (number == SIGHUP)
		request_reload(self, NULL);
	else
		stop(self);
}

static void on_watchdog(void *arg)
{
	struct supervisor *self = arg;
	nanos interval = notify_watchdog_interval();

	if (!interval)
		return;
	notify("WATCHDOG=1");
	timer_set(self->watchdog, interval);
}

static void prepare_process(void)
{
	struct rlimit descriptors;

	signals_block();
	json_wipe_on_free();
	umask(022);
	if (getrlimit(RLIMIT_NOFILE, &descriptors) == 0) {
		descriptors.rlim_cur = descriptors.rlim_max;
		setrlimit(RLIMIT_NOFILE, &descriptors);
	}
}

static void run(struct supervisor *self)
{
	g_autoptr(signals) watch = signals_watch(self->loop, on_signal, self);
	const as_config *as = instance_revision(self->instance)->as;
	struct error err;

	self->admin = admin_open(self->loop, as->runtime_directory, instance_name(self->instance),
	                         on_request, self, &err);
	if (!self->admin) {
		g_string_append_printf(self->mistakes, "%s: %s\n", as->path, err.text);
		return;
	}
	on_watchdog(self);
	event_base_dispatch(self->loop);
	while (self->reloads.length)
		answer_reload(self, "it is stopping");
	admin_close(self->admin);
}

bool supervisor_run(const char *path, const char *const *only, GString *mistakes)
{
	g_autoptr(event_base) loop = loop_new();
	struct supervisor self = {.loop = loop, .only = only, .mistakes = mistakes};

	prepare_process();
	self.instance = instance_new(loop, on_settled, &self);
	self.watchdog = timer_new(loop, on_watchdog, &self);
	if (load_and_apply(&self, path, mistakes))
		run(&self);
	timer_free(self.watchdog);
	instance_free(self.instance);
	return mistakes->len == 0;
}
