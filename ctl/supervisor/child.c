#include "supervisor/child.h"

#include "supervisor/signals.h"
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <unistd.h>

#define CHANNEL_FD 3

struct child {
	const struct role *role;
	struct child_context context;
	void *running;
	revision *applied; /* NULL while the one inherited holds */
};

static bool decode_keys(json_t *body, struct forwarding_keys *keys)
{
	g_autoptr(GBytes) raw = json_get_bytes(body, "keys");
	struct bytes bytes = bytes_of(raw);

	if (bytes.len == sizeof(*keys))
		memcpy(keys, bytes.data, bytes.len);
	return bytes.len == sizeof(*keys);
}

static void apply(struct child *child, json_t *body)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	struct settings *settings = &child->context.settings;
	revision *next = g_new0(revision, 1);

	next->entries = g_ptr_array_new();
	next->as = config_parse(settings->as->path, json_get_text(body, "source"), mistakes);
	if (!next->as)
		g_error("the supervisor sent a file that does not parse: %s", mistakes->str);
	*settings =
		(struct settings){next->as, decode_keys(body, &next->keys) ? &next->keys : NULL};
	log_setup(child->context.name, next->as->log_level);
	if (child->role->child->apply)
		child->role->child->apply(child->running, *settings);
	revision_free(child->applied);
	child->applied = next;
	channel_send(child->context.keeper, MESSAGE_READY, NULL, -1);
}

static void answer(struct child *child, json_t *body)
{
	struct report report = {.source = child->context.name, .tables = json_object()};

	if (topic_parse(json_get_text(body, "topic"), &report.topic))
		child->role->child->report(child->running, &report);
	channel_send(child->context.keeper, MESSAGE_REPORT, report.tables, -1);
}

static void on_message(void *arg, struct message *message)
{
	struct child *child = arg;

	if (!strcmp(message->type, MESSAGE_APPLY))
		apply(child, message->body);
	else if (!strcmp(message->type, MESSAGE_REPORT))
		answer(child, message->body);
	else if (child->role->child->receive)
		child->role->child->receive(child->running, message);
}

static void on_closed(void *arg)
{
	event_base_loopbreak(((struct child *)arg)->context.loop);
}

/* A terminal sends SIGINT and SIGHUP to the whole group, but they are the parent's to act on. */
static void on_signal(void *arg, int number)
{
	if (number == SIGTERM)
		on_closed(arg);
}

static void leave_parent_behind(const char *name, int channel_fd)
{
	uint32_t seed = getpid();

	if (dup2(channel_fd, CHANNEL_FD) < 0)
		_exit(EXIT_FAILURE);
	closefrom(CHANNEL_FD + 1);
	prctl(PR_SET_NAME, text_of("graft:%s", name).chars);
	if (getrandom(&seed, sizeof(seed), 0) > 0)
		g_random_set_seed(seed);
}

static bool confine(const struct child *child, const struct account *account, pid_t parent,
                    struct error *err)
{
	const char *state = child->context.state_directory;

	if (state && !account_own_directory(account, state, err))
		return false;
	if (child->role != role_of(ENTRY_ROUTER) && !sandbox_drop_shared_memory(err))
		return false;
	if (!sandbox_enter(account, err))
		return false;
	/* A change of user clears this, so it comes after. */
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != parent)
		return fail(err, "the supervisor is gone");
	if (state && access(state, X_OK) < 0)
		return fail_errno(err, "user %u cannot reach %s", account->uid, state);
	return true;
}

static bool serve(struct child *child, const struct account *account, pid_t parent)
{
	g_autoptr(signals) watch = signals_watch(child->context.loop, on_signal, child);
	struct error err;

	if (confine(child, account, parent, &err))
		child->running = child->role->child->start(&child->context, &err);
	if (!child->running) {
		channel_send(child->context.keeper, MESSAGE_FAILED,
		             json_pack("{so}", "error", json_text(err.text)), -1);
		return false;
	}
	channel_send(child->context.keeper, MESSAGE_READY, NULL, -1);
	event_base_dispatch(child->context.loop);
	child->role->child->stop(child->running);
	return true;
}

void child_run(revision *current, const struct entry *entry, int channel_fd, pid_t parent)
{
	static const struct channel_handlers handlers = {on_message, on_closed};
	struct child child = {.role = role_of(entry->kind)};
	char *state = g_build_filename(current->as->state_directory, entry->name, NULL);
	bool served;

	leave_parent_behind(entry->name, channel_fd);
	log_setup(entry->name, current->as->log_level);
	if (!child.role->needs_keys)
		explicit_bzero(&current->keys, sizeof(current->keys));
	child.context = (struct child_context){
		.loop = loop_new(),
		.name = entry->name,
		.state_directory = child.role->needs_state ? state : NULL,
		.settings = revision_settings(current, entry->kind),
	};
	child.context.keeper =
		channel_new(child.context.loop, CHANNEL_FD, MAX_MESSAGE, &handlers, &child);
	served = serve(&child, &current->account, parent);
	channel_free(child.context.keeper);
	event_base_free(child.context.loop);
	revision_free(child.applied);
	g_free(state);
	exit(served ? EXIT_SUCCESS : EXIT_FAILURE);
}
