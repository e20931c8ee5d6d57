#include "check.h"

#include "control/control.h"
#include "rig.h"
#include "util/log.h"

#define MAX_MESSAGE (16 << 20)

static void to_child(void *arg, struct message *message)
{
	const rig *r = arg;

	control_role.child->receive(r->child, message);
}

static void to_keeper(void *arg, struct message *message)
{
	const rig *r = arg;

	if (control_role.keeper->receive)
		control_role.keeper->receive(r->keeper, "c1", message);
}

static void closed(void *arg)
{
	fail_msg("the channel to the keeper broke");
}

static struct settings settings_of(const rig *r)
{
	return (struct settings){r->config, &r->mint->keys};
}

void rig_reload(rig *r, const char *links, const char *more)
{
	g_autoptr(as_config) before = r->config;
	g_autofree char *folder = mint_folder(r->mint, r->around->ia);
	g_autofree char *path = g_build_filename(folder, "graft.yaml", NULL);
	g_autofree char *text = surroundings_file(r->around, links, more);
	g_autoptr(GString) mistakes = g_string_new(NULL);

	r->config = config_parse(path, text, mistakes);
	assert_string_equal(mistakes->str, "");
	assert_true(control_role.keeper->prepare(r->keeper, settings_of(r),
	                                         (const char *[]){"c1", NULL}, NULL));
	control_role.keeper->apply(r->keeper);
	if (r->child)
		control_role.child->apply(r->child, settings_of(r));
}

void rig_start(rig *r)
{
	static const struct channel_handlers child_side = {to_child, closed},
					     keeper_side = {to_keeper, closed};
	struct error err;
	int ends[2];

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
	r->to_child = channel_new(r->loop, ends[0], MAX_MESSAGE, &keeper_side, r);
	r->to_keeper = channel_new(r->loop, ends[1], MAX_MESSAGE, &child_side, r);
	control_role.keeper->connect(r->keeper, "c1", r->to_child);
	r->child =
		control_role.child->start(&(struct child_context){r->loop, "c1", r->state_directory,
	                                                          settings_of(r), r->to_keeper},
	                                  &err);
	if (!r->child)
		fail_msg("%s", err.text);
}

void rig_stop(rig *r)
{
	g_clear_pointer(&r->child, control_role.child->stop);
	control_role.keeper->connect(r->keeper, "c1", NULL);
	channel_free(r->to_child);
	channel_free(r->to_keeper);
}

rig *rig_new(struct mint *mint, const char *ia, const char *links, const char *more)
{
	rig *r = g_new(rig, 1);

	log_setup("c1", LEVEL_ERROR);
	*r = (rig){loop_new(), mint,
	           .state_directory =
	                   g_mkdtemp(g_build_filename(mint->directory, "state-XXXXXX", NULL))};
	r->around = surroundings_new(r->loop, mint, ia_of(ia));
	r->keeper = control_role.keeper->start(r->loop, NULL);
	rig_reload(r, links, more);
	rig_start(r);
	return r;
}

void rig_free(rig *r)
{
	rig_stop(r);
	control_role.keeper->stop(r->keeper);
	surroundings_free(r->around);
	event_base_free(r->loop);
	config_free(r->config);
	json_decref(r->tables);
	g_free(r->state_directory);
	g_free(r);
}

void rig_turn(rig *r)
{
	event_base_loopexit(r->loop, &(struct timeval){.tv_usec = 2000});
	event_base_dispatch(r->loop);
}

struct answer {
	bool done;
	struct error refusal;
};

static void answered(void *arg, const struct rpc_result *result)
{
	struct answer *answer = arg;

	answer->done = true;
	error_set(&answer->refusal, "%s", result->status == RPC_OK ? "" : result->error);
}

struct error rig_send_by(rig *r, uint16_t interface, const struct remote *route,
                         struct bytes beacon)
{
	struct answer answer = {0};

	neighbour_send(neighbour_at(r->around, interface), route, beacon, answered, &answer);
	AWAIT(r, answer.done);
	return answer.refusal;
}

struct error rig_send(rig *r, uint16_t interface, struct bytes beacon)
{
	struct remote route = neighbour_route(neighbour_at(r->around, interface));

	return rig_send_by(r, interface, &route, beacon);
}

void rig_feed(rig *r, const char *hops, nanos age)
{
	auto_segment *beacon = mint_beacon(r->mint, hops, wall_time() - age);
	struct error refusal = rig_send(r, segment_last(beacon)->hop.egress, beacon->raw);

	assert_string_equal(refusal.text, "");
}

void rig_tell_link(rig *r, uint16_t interface, bool up)
{
	surroundings_notify(r->around, r->around->router_fd,
	                    &(struct scmp){SCMP_LINK_NOTICE, up ? LINK_NOTICE_UP : LINK_NOTICE_DOWN,
	                                   .ia = r->around->ia, .interface = interface});
}

static json_t *table_of(rig *r, enum topic topic, const char *table)
{
	json_decref(r->tables);
	r->tables = json_object();
	control_role.child->report(r->child, &(struct report){topic, "c1", r->tables});
	return json_object_get(r->tables, table);
}

size_t rig_rows(rig *r, enum topic topic, const char *table, const char *key, const char *text)
{
	json_t *rows = table_of(r, topic, table), *row;
	size_t count = 0, i;

	json_array_foreach(rows, i, row)
		count += !key || strcmp(json_get_text(row, key), text) == 0;
	return count;
}

static bool has_label_value(json_t *labels, const char *wanted)
{
	const char *name;
	json_t *value;

	json_object_foreach(labels, name, value)
		if (g_strcmp0(json_string_value(value), wanted) == 0)
			return true;
	return false;
}

double rig_metric(rig *r, const char *name, const char *label_value)
{
	json_t *samples = table_of(r, TOPIC_METRICS, "metrics"), *sample;
	double sum = 0;
	size_t i;

	json_array_foreach(samples, i, sample)
		if (strcmp(json_get_text(sample, "name"), name) == 0 &&
		    (!label_value ||
		     has_label_value(json_object_get(sample, "labels"), label_value)))
			sum += json_number_value(json_object_get(sample, "value"));
	return sum;
}
