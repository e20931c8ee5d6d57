#include "supervisor/sandbox.h"

#include "util/file.h"
#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <grp.h>
#include <pwd.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/capability.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#define SANITIZED true
#endif
#endif
#ifndef SANITIZED
#define SANITIZED false
#endif

/* By name, since each architecture has only some of them. */
static const char allowed_calls[] =
	/* memory, threads, signals, time */
	"brk mmap mmap2 mremap munmap mprotect madvise futex rseq set_robust_list sched_yield "
	"sched_getaffinity getcpu gettid getpid getppid getuid geteuid getgid getegid getrandom "
	"getrusage prlimit64 sysinfo uname exit exit_group restart_syscall rt_sigaction "
	"rt_sigprocmask rt_sigreturn sigaltstack clock_gettime clock_getres clock_nanosleep "
	"gettimeofday nanosleep "
	/* the loop */
	"epoll_create1 epoll_ctl epoll_wait epoll_pwait epoll_pwait2 poll ppoll eventfd2 pipe2 "
	"signalfd4 timerfd_create timerfd_settime "
	/* sockets */
	"bind listen accept accept4 connect shutdown getsockname getpeername getsockopt "
	"setsockopt recvfrom recvmsg recvmmsg sendto sendmsg sendmmsg "
	/* files */
	"read readv pread64 write writev pwrite64 lseek close dup fcntl open openat access "
	"faccessat faccessat2 fstat lstat stat newfstatat statx getdents64 getcwd readlink "
	"readlinkat fchmod fsync fdatasync ftruncate mkdir mkdirat rename renameat renameat2 link "
	"linkat unlink unlinkat";

/* The leak checker stops the threads as a debugger would, and reports run a symbolizer. */
static const char sanitizer_calls[] =
	"clone fork vfork execve wait4 ptrace prctl arch_prctl set_tid_address pipe dup2 dup3 "
	"close_range ioctl kill tgkill";

/* Calls that are allowed only where an argument, under a mask, has one value. */
static const struct narrow_call {
	const char *name;
	unsigned argument;
	uint64_t mask, value;
} narrow_calls[] = {
	{"clone", 0, CLONE_THREAD, CLONE_THREAD},   {"socket", 0, UINT32_MAX, AF_INET},
	{"socket", 0, UINT32_MAX, AF_INET6},        {"socket", 0, UINT32_MAX, AF_UNIX},
	{"ioctl", 1, UINT32_MAX, FIONREAD},         {"prctl", 0, UINT32_MAX, PR_SET_NAME},
	{"prctl", 0, UINT32_MAX, PR_SET_PDEATHSIG},
};

bool account_find(const char *user, struct account *account, struct error *err)
{
	const struct passwd *found;

	*account = (struct account){geteuid(), getegid()};
	if (account->uid != 0)
		return true;
	found = user ? getpwnam(user) : getpwnam("graft") ?: getpwnam("nobody");
	if (!found)
		return fail(err, "user: this machine has no user '%s'", user ?: "graft");
	*account = (struct account){found->pw_uid, found->pw_gid};
	return true;
}

static bool hand_over(const struct account *account, const char *path, struct error *err)
{
	FTS *tree = fts_open((char *[]){(char *)path, NULL},
	                     FTS_PHYSICAL | FTS_COMFOLLOW | FTS_XDEV | FTS_NOCHDIR, NULL);
	const FTSENT *file;
	bool ok = tree && chown(path, account->uid, account->gid) == 0;

	while (ok && (file = fts_read(tree)))
		ok = lchown(file->fts_accpath, account->uid, account->gid) == 0;
	if (!ok)
		error_set_errno(err, "cannot hand %s to user %u", path, account->uid);
	if (tree)
		fts_close(tree);
	return ok;
}

bool account_own_directory(const struct account *account, const char *path, struct error *err)
{
	g_autofree char *parent = g_path_get_dirname(path);
	struct stat folder;

	if (!directory_create(parent, 0755, err) || !directory_create(path, 0700, err))
		return false;
	return (stat(path, &folder) == 0 && folder.st_uid == account->uid) ||
	       hand_over(account, path, err);
}

static void unmap_if_shared(const char *line)
{
	char *rest;
	uintptr_t start = strtoul(line, &rest, 16), end = strtoul(rest + 1, &rest, 16);

	if (g_str_has_prefix(rest, " rw-s") || strstr(rest, "bpf-map"))
		munmap((void *)start, end - start);
}

bool sandbox_drop_shared_memory(struct error *err)
{
	g_autoptr(GBytes) maps = file_read("/proc/self/maps", SIZE_MAX, err);
	g_auto(GStrv) lines = maps ? g_strsplit(g_bytes_get_data(maps, NULL), "\n", -1) : NULL;

	for (char **line = lines; line && *line && **line; line++)
		unmap_if_shared(*line);
	return maps;
}

static bool drop_privileges(const struct account *account, struct error *err)
{
	cap_t none;
	int result;

	if (geteuid() == 0) {
		for (cap_value_t capability = 0; capability < cap_max_bits(); capability++)
			cap_drop_bound(capability);
		if (setgroups(0, NULL) < 0 || setgid(account->gid) < 0 || setuid(account->uid) < 0)
			return fail_errno(err, "cannot become user %u", account->uid);
	}
	none = cap_init();
	result = cap_set_proc(none);
	cap_free(none);
	/* Nobody of the same user may read our keys out of memory. */
	if (result < 0 || prctl(PR_SET_DUMPABLE, SANITIZED) < 0)
		return fail_errno(err, "cannot drop capabilities");
	return true;
}

static int allow_all(scmp_filter_ctx filter, const char *names)
{
	g_auto(GStrv) calls = g_strsplit(names, " ", -1);
	int result = 0;

	for (char **name = calls; *name && result == 0; name++) {
		int call = seccomp_syscall_resolve_name(*name);

		if (call >= 0)
			result = seccomp_rule_add(filter, SCMP_ACT_ALLOW, call, 0);
	}
	return result;
}

static int allow_narrowly(scmp_filter_ctx filter, const struct narrow_call *call)
{
	return seccomp_rule_add(
		filter, SCMP_ACT_ALLOW, seccomp_syscall_resolve_name(call->name), 1,
		SCMP_CMP(call->argument, SCMP_CMP_MASKED_EQ, call->mask, call->value));
}

/* Other calls seem not to exist, so a newer libc falls back as it would on an older kernel. */
static bool filter_calls(struct error *err)
{
	const struct narrow_call signal_self = {"tgkill", 0, UINT32_MAX, getpid()};
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(ENOSYS));
	int result = filter ? allow_all(filter, allowed_calls) : -ENOMEM;

	FOR_EACH(call, narrow_calls, G_N_ELEMENTS(narrow_calls))
		result = result ?: allow_narrowly(filter, call);
	result = result
	                 ?: SANITIZED ? allow_all(filter, sanitizer_calls)
	                              : allow_narrowly(filter, &signal_self);
	result = result ?: seccomp_load(filter);
	seccomp_release(filter);
	errno = -result;
	return result == 0 || fail_errno(err, "cannot install the seccomp filter");
}

bool sandbox_enter(const struct account *account, struct error *err)
{
	return drop_privileges(account, err) && filter_calls(err);
}
