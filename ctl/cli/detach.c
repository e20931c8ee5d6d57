/* graft detach: removes the XDP programs, which a stop leaves forwarding. */
#include "cli/cli.h"
#include "datapath/datapath.h"
#include "router/binding.h"
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>

/* One that runs here would put them back. Labs share the lock's folder among namespaces. */
static bool is_running(const as_config *config, const struct router_config *router)
{
	g_autofree char *path =
		g_strdup_printf("%s/%s.lock", config->runtime_directory, router->entry.name);
	auto_fd int fd = open(path, O_RDONLY | O_CLOEXEC);

	return fd >= 0 && flock(fd, LOCK_SH | LOCK_NB) != 0 &&
	       !binding_is_free(&router->entry.address);
}

int command_detach(struct invocation *call)
{
	cli_parse(call, NULL, 0, 0);

	g_autoptr(as_config) config = cli_config(call);
	g_autoptr(GPtrArray) devices = g_ptr_array_new_with_free_func(g_free);
	struct error err;

	if (!config)
		return EXIT_TROUBLE;
	FOR_EACH(router, config->routers, config->router_count)
		if (is_running(config, router))
			return cli_fail(
				"%s is running: stop it first, or reload it with `xdp: off`",
				router->entry.name);

	bool ok = datapath_detach_all(config->ia, devices, &err);

	FOR_EACH(name, (char **)devices->pdata, devices->len)
		printf("detached from %s\n", *name);
	if (ok && devices->len == 0)
		printf("no program of %s is attached\n", ia_str(config->ia));
	return ok ? EXIT_OK : cli_fail("%s", err.text);
}
