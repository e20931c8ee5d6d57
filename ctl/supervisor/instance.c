#include "supervisor/instance.h"

#include "supervisor/process.h"
#include "util/file.h"
#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#define TIME_TO_SETTLE MINUTE

struct instance {
	struct event_base *loop;
	instance_settled *settled;
	void *arg;
	char *name;
	revision *current;
	revision *previous; /* to go back to, until the children have settled */
	nanos settle_by;    /* 0 once they have */
	bool stopping;
	void *keepers[ENTRY_KINDS];
	GPtrArray *processes;
	GHashTable *claims; /* entry name -> the descriptor that holds its lock */
	struct timer *review, *deadline;
};

#define FOR_EACH_PROCESS(item, self) \
	FOR_EACH(item, (struct process **)(self)->processes->pdata, (self)->processes->len)

static void release_claim(void *fd)
{
	close(GPOINTER_TO_INT(fd));
}

/* A lock for each entry, so that no two instances run the same one. */
static bool claim(struct instance *self, const as_config *as, const char *name, struct error *err)
{
	g_autofree char *path = g_strdup_printf("%s/%s.lock", as->runtime_directory, name);
	auto_fd int fd = -1;

	if (g_hash_table_contains(self->claims, name))
		return true;
	if (!directory_create(as->runtime_directory, 0755, err))
		return false;
	fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
	if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) < 0)
		return errno == EWOULDBLOCK ? fail(err, "%s is running already", name)
		                            : fail_errno(err, "cannot lock %s", path);
	g_hash_table_insert(self->claims, g_strdup(name), GINT_TO_POINTER(g_steal_fd(&fd)));
	return true;
}

static gboolean is_unneeded_claim(void *name, void *fd, void *arg)
{
	const struct instance *self = arg;

	return !self->current ||
	       (!revision_entry(self->current, name) && strcmp(name, self->name) != 0);
}

static bool claim_all(struct instance *self, const revision *next, struct error *err)
{
	FOR_EACH(entry, (const struct entry **)next->entries->pdata, next->entries->len) {
		if (!claim(self, next->as, (*entry)->name, err))
			return false;
	}
	return true;
}

static bool prepare_keeper(struct instance *self, const revision *next, enum entry_kind kind,
                           struct error *err)
{
	g_autoptr(GPtrArray) names = g_ptr_array_new();
	const struct keeper_ops *ops;

	FOR_EACH(entry, (const struct entry **)next->entries->pdata, next->entries->len) {
		if ((*entry)->kind == kind)
			g_ptr_array_add(names, (void *)(*entry)->name);
	}
	ops = names->len || self->keepers[kind] ? role_of(kind)->keeper : NULL;
	if (!ops)
		return true;
	g_ptr_array_add(names, NULL);
	self->keepers[kind] = self->keepers[kind] ?: ops->start(self->loop, err);
	return self->keepers[kind] &&
	       (!ops->prepare || ops->prepare(self->keepers[kind], revision_settings(next, kind),
	                                      (const char *const *)names->pdata, err));
}

static bool prepare_keepers(struct instance *self, const revision *next, struct error *err)
{
	int prepared = 0;

	while (prepared < ENTRY_KINDS && prepare_keeper(self, next, prepared, err))
		prepared++;
	if (prepared == ENTRY_KINDS)
		return true;
	while (prepared--) {
		if (self->keepers[prepared] && role_of(prepared)->keeper->abandon)
			role_of(prepared)->keeper->abandon(self->keepers[prepared]);
	}
	return false;
}

static void review_soon(void *arg)
{
	timer_set(((struct instance *)arg)->review, 0);
}

static bool has_process(const struct instance *self, const char *name)
{
	FOR_EACH_PROCESS(process, self) {
		if (!(*process)->retired && !strcmp((*process)->name, name))
			return true;
	}
	return false;
}

/* Children hear of the revision before their keepers do, whose messages may then refer to it. */
static void commit(struct instance *self, const revision *next)
{
	FOR_EACH_PROCESS(process, self) {
		const struct entry *entry = revision_entry(next, (*process)->name);

		if (entry && entry->kind == (*process)->kind &&
		    endpoint_equal(&entry->address, &(*process)->address))
			process_apply(*process, next);
		else
			process_retire(*process);
	}
	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++) {
		if (self->keepers[kind] && role_of(kind)->keeper->apply)
			role_of(kind)->keeper->apply(self->keepers[kind]);
	}
	FOR_EACH(entry, (const struct entry **)next->entries->pdata, next->entries->len) {
		if (!has_process(self, (*entry)->name))
			g_ptr_array_add(self->processes, process_new(self->loop, *entry,
			                                             self->keepers[(*entry)->kind],
			                                             review_soon, self));
	}
	log_setup("graft", next->as->log_level);
	review_soon(self);
}

bool instance_apply(struct instance *self, revision *next, struct error *err)
{
	if (!self->current)
		log_setup("graft", next->as->log_level);
	if (!claim_all(self, next, err) || !prepare_keepers(self, next, err)) {
		g_hash_table_foreach_remove(self->claims, is_unneeded_claim, self);
		revision_free(next);
		return false;
	}
	self->name = self->name ?: g_strdup(((const struct entry *)next->entries->pdata[0])->name);
	self->previous = self->current;
	self->current = next;
	self->settle_by = monotonic_time() + TIME_TO_SETTLE;
	timer_set(self->deadline, TIME_TO_SETTLE);
	commit(self, next);
	return true;
}

static void go_back(struct instance *self)
{
	revision *failed = self->current;
	struct error err;

	if (!prepare_keepers(self, self->previous, &err)) {
		log_error("cannot return to the previous configuration: %s", err.text);
		return;
	}
	self->current = self->previous;
	self->previous = failed;
	commit(self, self->current);
}

static void settle(struct instance *self, const char *failure)
{
	if (failure && self->previous)
		go_back(self);
	g_clear_pointer(&self->previous, revision_free);
	g_hash_table_foreach_remove(self->claims, is_unneeded_claim, self);
	self->settle_by = 0;
	timer_stop(self->deadline);
	self->settled(self->arg, failure);
	review_soon(self);
}

static bool settle_if_known(struct instance *self)
{
	bool all_ready = true;
	struct error err;

	FOR_EACH_PROCESS(each, self) {
		const struct process *process = *each;
		bool ready = process->channel && !process->unconfirmed;

		all_ready &= ready;
		if (ready || (!*process->failure.text && monotonic_time() < self->settle_by))
			continue;
		error_set(&err, "%s: %s", process->name,
		          *process->failure.text ? process->failure.text : "it did not answer");
		settle(self, err.text);
		return true;
	}
	if (all_ready)
		settle(self, NULL);
	return all_ready;
}

/* Frees the retired that are gone, and says whether some are still there. */
static bool sweep_retired(struct instance *self)
{
	bool remain = false;

	for (unsigned i = self->processes->len; i-- > 0;) {
		const struct process *process = self->processes->pdata[i];

		remain |= process->retired && process->pid;
		if (process->retired && !process->pid)
			g_ptr_array_remove_index(self->processes, i);
	}
	return remain;
}

/* Every change in a child ends here. A new child waits for the old, whose ports it may want. */
static void review(void *arg)
{
	struct instance *self = arg;
	bool retiring = sweep_retired(self);

	/* Settling may retire more, so the rest is left to the review that it asks for. */
	if (!retiring && self->settle_by && settle_if_known(self))
		return;
	if (self->stopping && !retiring)
		event_base_loopbreak(self->loop);
	FOR_EACH_PROCESS(process, self) {
		if (!(*process)->retired && (!retiring || (*process)->restarts))
			process_start_if_due(*process, self->loop, self->current);
	}
}

struct instance *instance_new(struct event_base *loop, instance_settled *settled, void *arg)
{
	struct instance *self = g_new(struct instance, 1);

	*self = (struct instance){
		.loop = loop,
		.settled = settled,
		.arg = arg,
		.processes = g_ptr_array_new_with_free_func((GDestroyNotify)process_free),
		.claims = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, release_claim),
		.review = timer_new(loop, review, self),
		.deadline = timer_new(loop, review, self),
	};
	return self;
}

void instance_free(struct instance *self)
{
	g_ptr_array_unref(self->processes);
	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++) {
		if (self->keepers[kind])
			role_of(kind)->keeper->stop(self->keepers[kind]);
	}
	timer_free(self->review);
	timer_free(self->deadline);
	revision_free(self->current);
	revision_free(self->previous);
	g_hash_table_unref(self->claims);
	g_free(self->name);
	g_free(self);
}

void instance_stop(struct instance *self)
{
	self->stopping = true;
	self->settle_by = 0;
	FOR_EACH_PROCESS(process, self)
		process_retire(*process);
	review_soon(self);
}

void instance_reap(struct instance *self)
{
	FOR_EACH_PROCESS(process, self)
		process_reap(*process);
}

const revision *instance_revision(const struct instance *self)
{
	return self->current;
}

const char *instance_name(const struct instance *self)
{
	return self->name;
}

void instance_survey(struct instance *self, enum topic topic,
                     void (*done)(void *arg, json_t *tables), void *arg)
{
	struct survey *survey = g_new(struct survey, 1);

	*survey = (struct survey){{topic, self->name, json_object()}, 1, done, arg};
	FOR_EACH_PROCESS(process, self)
		process_survey(*process, survey);
	survey->report.source = self->name;
	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++) {
		if (self->keepers[kind] && role_of(kind)->keeper->report)
			role_of(kind)->keeper->report(self->keepers[kind], &survey->report);
	}
	survey_release(survey);
}
