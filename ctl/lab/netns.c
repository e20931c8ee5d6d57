#include "lab/netns.h"
#include "util/file.h"
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <unistd.h>

#define OWN_NAMESPACE "/proc/thread-self/ns/net"

static char *path_of(const char *name)
{
	return g_build_filename(NETNS_DIRECTORY, name, NULL);
}

static bool share_directory(void)
{
	return mount("", NETNS_DIRECTORY, "none", MS_SHARED | MS_REC, NULL) == 0;
}

/* The folder must be a shared mount, or a namespace removed here lives on in other mount tables. */
bool netns_prepare(struct error *err)
{
	if (!directory_create(NETNS_DIRECTORY, 0755, err))
		return false;
	auto_fd int lock = open(NETNS_DIRECTORY, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (lock < 0 || flock(lock, LOCK_EX) < 0)
		return fail_errno(err, "cannot lock " NETNS_DIRECTORY);
	if (share_directory())
		return true;
	if (errno == EINVAL &&
	    mount(NETNS_DIRECTORY, NETNS_DIRECTORY, "none", MS_BIND | MS_REC, NULL) == 0 &&
	    share_directory())
		return true;
	return fail_errno(err, "cannot mount " NETNS_DIRECTORY ", which needs CAP_SYS_ADMIN");
}

static bool apply_setting(const char *setting, struct error *err)
{
	const char *value = strchrnul(setting, '=');
	g_autofree char *path =
		g_strdup_printf("/proc/sys/net/%.*s", (int)(value - setting), setting);
	auto_fd int fd = open(path, O_WRONLY | O_CLOEXEC);

	if (fd < 0 ? errno != ENOENT : write(fd, value + 1, strlen(value + 1)) < 0)
		return fail_errno(err, "cannot set %s", path);
	return true;
}

bool netns_create(const char *name, const char *const *settings, struct error *err)
{
	g_autofree char *path = path_of(name);
	auto_fd int point = open(path, O_RDONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0);

	if (point < 0)
		return fail_errno(err, "cannot create %s", path);
	auto_return int home = open(OWN_NAMESPACE, O_RDONLY | O_CLOEXEC);

	if (home < 0 || unshare(CLONE_NEWNET) < 0)
		return fail_errno(err, "cannot make a network namespace, which needs CAP_SYS_ADMIN "
		                       "and a kernel with CONFIG_NET_NS");
	if (mount(OWN_NAMESPACE, path, "none", MS_BIND, NULL) < 0)
		return fail_errno(err, "cannot mount %s", path);
	for (; *settings; settings++)
		if (!apply_setting(*settings, err))
			return false;
	return true;
}

bool netns_remove(const char *name, struct error *err)
{
	g_autofree char *path = path_of(name);

	umount2(path, MNT_DETACH | UMOUNT_NOFOLLOW);
	if (unlink(path) < 0 && errno != ENOENT)
		return fail_errno(err, "cannot remove %s", path);
	return true;
}

GPtrArray *netns_list(const char *prefix, struct error *err)
{
	g_autoptr(GPtrArray) paths = directory_list(NETNS_DIRECTORY, "", err);

	if (!paths)
		return NULL;
	GPtrArray *names = g_ptr_array_new_with_free_func(g_free);

	FOR_EACH(path, paths->pdata, paths->len) {
		g_autofree char *name = g_path_get_basename(*path);

		if (g_str_has_prefix(name, prefix))
			g_ptr_array_add(names, g_steal_pointer(&name));
	}
	return names;
}

int netns_open(const char *name, struct error *err)
{
	g_autofree char *path = path_of(name);
	int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		error_set_errno(err, "cannot open namespace %s", name);
	return fd;
}

int netns_enter(const char *name, struct error *err)
{
	auto_fd int target = netns_open(name, err);

	if (target < 0)
		return -1;
	auto_fd int home = open(OWN_NAMESPACE, O_RDONLY | O_CLOEXEC);

	if (home < 0 || setns(target, CLONE_NEWNET) < 0) {
		error_set_errno(err, "cannot enter namespace %s", name);
		return -1;
	}
	return g_steal_fd(&home);
}

void netns_return(int *home)
{
	if (*home < 0)
		return;
	/* Going on elsewhere would configure the wrong network. */
	if (setns(*home, CLONE_NEWNET) < 0)
		g_error("cannot return to the first network namespace: %s", g_strerror(errno));
	close_fd(home);
}
