#include "lab/lab.h"
#include "lab/files.h"
#include "lab/instance.h"
#include "lab/netns.h"
#include "lab/network.h"
#include "lab/process.h"
#include "util/file.h"
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAX_NAME 32              /* it is part of the paths of Unix sockets */
#define TOPOLOGY_FILE "lab.yaml" /* written last, so it also says that the lab is whole */
#define COMPACT_FILE "compact"
#define MAX_SWEEPS 10
#define OPEN_FOLDERS 16

bool lab_name_is_valid(const char *name, struct error *err)
{
	size_t len = strspn(name, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_-");

	if (len == 0 || len > MAX_NAME || name[len])
		return fail(err,
		            "'%s' is not a lab's name of up to %d letters, digits, '_' and '-'",
		            name, MAX_NAME);
	return true;
}

char *lab_only_name(struct error *err)
{
	g_autoptr(GPtrArray) paths = directory_list(LABS_DIRECTORY, "", err);

	if (!paths)
		return NULL;
	if (paths->len == 1)
		return g_path_get_basename(paths->pdata[0]);
	if (paths->len == 0)
		return g_strdup(DEFAULT_LAB);
	g_autoptr(GString) names = g_string_new(NULL);

	FOR_EACH(path, paths->pdata, paths->len)
		g_string_append_printf(names, " %s", (char *)*path + sizeof(LABS_DIRECTORY));
	error_set(err, "several labs are up; choose with --name or GRAFT_LAB among%s", names->str);
	return NULL;
}

/* Commands that change one lab take turns. -1 if it has no folder. */
static int lock_lab(const char *directory)
{
	auto_fd int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	return fd >= 0 && flock(fd, LOCK_EX) == 0 ? g_steal_fd(&fd) : -1;
}

/* Until a sweep finds none, since a process may fork while it is being ended. */
static bool empty_namespaces(const GPtrArray *namespaces, struct error *err)
{
	for (int sweep = 0; sweep < MAX_SWEEPS; sweep++) {
		g_autoptr(GPtrArray) processes = processes_within(namespaces, err);

		if (!processes || !processes_end(processes, 10 * SECOND, err))
			return false;
		if (processes->len == 0)
			return true;
	}
	return fail(err, "new processes keep appearing in the lab");
}

void lab_add_boxes(const plan *lab, const struct lab_as *only, GPtrArray *boxes)
{
	FOR_EACH(as, lab->ases, lab->as_count)
		FOR_EACH(box, as->boxes, !only || as == only ? as->box_count : 0)
			g_ptr_array_add(boxes, box);
}

/* Before the sweep, so that they end their own children in order. It needs no namespace. */
static bool stop_instances(const char *name, struct error *err)
{
	g_autoptr(plan) lab = lab_open(name, NULL);
	g_autoptr(GPtrArray) boxes = g_ptr_array_new();

	if (lab)
		lab_add_boxes(lab, NULL, boxes);
	return instances_stop(boxes, err);
}

static int remove_entry(const char *path, const struct stat *file, int type, struct FTW *where)
{
	return remove(path);
}

static bool dismantle(const char *name, bool *existed, struct error *err)
{
	g_autofree char *prefix = plan_namespace_prefix(name), *directory = plan_directory(name);
	g_autoptr(GPtrArray) namespaces = netns_list(prefix, err);
	bool has_folder = access(directory, F_OK) == 0;

	if (!namespaces || !stop_instances(name, err) || !empty_namespaces(namespaces, err))
		return false;
	*existed = has_folder || namespaces->len > 0;
	FOR_EACH(namespace, namespaces->pdata, namespaces->len)
		if (!netns_remove(*namespace, err))
			return false;
	if (has_folder &&
	    nftw(directory, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS | FTW_MOUNT))
		return fail_errno(err, "cannot remove %s", directory);
	return true;
}

bool lab_down(const char *name, bool *existed, struct error *err)
{
	g_autofree char *directory = plan_directory(name);
	G_GNUC_UNUSED auto_fd int lock = lock_lab(directory);

	return dismantle(name, existed, err);
}

static bool save(const plan *lab, const char *name, const char *text, struct error *err)
{
	g_autofree char *path = g_build_filename(lab->directory, name, NULL);

	return file_create(path, (struct bytes){(const uint8_t *)text, strlen(text)}, 0644, err);
}

static bool assemble(const plan *lab, bool start, struct error *err)
{
	g_autoptr(GPtrArray) boxes = g_ptr_array_new();

	if (start)
		lab_add_boxes(lab, NULL, boxes);
	return network_build(lab, err) && files_write(lab, err) &&
	       (!lab->topology->compact || save(lab, COMPACT_FILE, "", err)) &&
	       save(lab, TOPOLOGY_FILE, lab->topology->source, err) &&
	       instances_start(lab, boxes, err);
}

static bool claim_name(const plan *lab, struct error *err)
{
	if (!directory_create(LABS_DIRECTORY, 0755, err))
		return false;
	if (mkdir(lab->directory, 0755) == 0)
		return true;
	if (errno != EEXIST)
		return fail_errno(err, "cannot create %s", lab->directory);
	return fail(err,
	            "lab %s exists; end it with 'graft lab down --name %s', or give another --name",
	            lab->name, lab->name);
}

bool lab_up(const plan *lab, bool start, struct error *err)
{
	bool existed;

	/* The children have no privileges, and must reach their state. */
	umask(022);
	if (!claim_name(lab, err))
		return false;
	G_GNUC_UNUSED auto_fd int lock = lock_lab(lab->directory);

	if (assemble(lab, start, err))
		return true;
	dismantle(lab->name, &existed, NULL);
	return false;
}

plan *lab_open(const char *name, struct error *err)
{
	g_autofree char *directory = plan_directory(name);
	g_autofree char *path = g_build_filename(directory, TOPOLOGY_FILE, NULL);
	g_autofree char *compact = g_build_filename(directory, COMPACT_FILE, NULL);
	g_autoptr(GString) mistakes = g_string_new(NULL);
	topology *network = topology_load(path, mistakes);

	if (network) {
		network->compact = access(compact, F_OK) == 0;
		return plan_new(name, network, err);
	}
	if (access(directory, F_OK) < 0)
		error_set(err, "there is no lab named '%s'; 'graft lab up FILE' makes one", name);
	else
		error_set(err, "lab %s is not whole; 'graft lab down' removes it: %s", name,
		          g_strchomp(mistakes->str));
	return NULL;
}

bool lab_switch(const plan *lab, const GPtrArray *boxes, bool on, struct error *err)
{
	G_GNUC_UNUSED auto_fd int lock = lock_lab(lab->directory);

	umask(022);
	return on ? instances_start(lab, boxes, err) : instances_stop(boxes, err);
}
