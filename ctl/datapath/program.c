#include "datapath/program.h"

#include "datapath/constants.h"
#include "datapath/objects.h"
#include "router.skel.h"
#include <bpf/bpf.h>
#include <sys/mman.h>
#include <xdp/libxdp.h>

PRINTF(1, 0) static int log_library(const char *format, va_list values)
{
	if (log_enabled(LEVEL_DEBUG)) {
		g_autofree char *text = g_strdup_vprintf(format, values);

		log_debug("%s", g_strchomp(text));
	}
	return 0;
}

PRINTF(2, 0)
static int log_libbpf(enum libbpf_print_level level, const char *format, va_list values)
{
	return level == LIBBPF_DEBUG ? 0 : log_library(format, values);
}

PRINTF(2, 0)
static int log_libxdp(enum libxdp_print_level level, const char *format, va_list values)
{
	return level == LIBXDP_DEBUG ? 0 : log_library(format, values);
}

void quiet_bpf_libraries(void)
{
	libbpf_set_print(log_libbpf);
	libxdp_set_print(log_libxdp);
}

static bool create_like(int *fd, const struct bpf_map *map, const char *name, struct error *err)
{
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = bpf_map__map_flags(map));

	if (*fd < 0)
		*fd = bpf_map_create(bpf_map__type(map), name, bpf_map__key_size(map),
		                     bpf_map__value_size(map), bpf_map__max_entries(map), &options);
	return *fd >= 0 || fail_errno(err, "cannot create a BPF map");
}

bool lasting_maps_create(struct lasting_maps *maps, struct error *err)
{
	struct router_bpf *model = router_bpf__open();

	if (!model)
		return fail_errno(err, "cannot open the XDP program");

	bool created = create_like(&maps->board, model->maps.data_board, "graft_board", err) &&
	               create_like(&maps->hosts, model->maps.graft_hosts, "graft_hosts", err) &&
	               create_like(&maps->generic, model->maps.graft_generic, "graft_generic", err);

	router_bpf__destroy(model);
	return created;
}

void lasting_maps_close(struct lasting_maps *maps)
{
	close_fd(&maps->board);
	close_fd(&maps->hosts);
	close_fd(&maps->generic);
	*maps = (struct lasting_maps){-1, -1, -1};
}

static struct bpf_program *entry_of(const struct router_bpf *bpf, enum variant variant)
{
	return variant == VARIANT_FULL ? bpf->progs.graft_router : bpf->progs.graft_in_place;
}

static struct router_bpf *open_variant(enum variant variant)
{
	struct router_bpf *bpf = router_bpf__open();

	for (enum variant each = 0; bpf && each < VARIANT_COUNT; each++)
		bpf_program__set_autoload(entry_of(bpf, each), each == variant);
	return bpf;
}

static bool size_maps(struct router_bpf *bpf, const struct program_source *source)
{
	int cpus = libbpf_num_possible_cpus();
	size_t manifest_values = g_bytes_get_size(source->manifest) / sizeof(uint64_t);

	return cpus > 0 && !bpf_map__reuse_fd(bpf->maps.data_board, source->maps->board) &&
	       !bpf_map__reuse_fd(bpf->maps.graft_hosts, source->maps->hosts) &&
	       !bpf_map__reuse_fd(bpf->maps.graft_generic, source->maps->generic) &&
	       !bpf_map__set_max_entries(bpf->maps.graft_cpus, cpus) &&
	       !bpf_map__set_max_entries(bpf->maps.graft_counters, cpus + 1) &&
	       !bpf_map__set_value_size(bpf->maps.graft_counters,
	                                source->links->count * sizeof(struct xdp_counters)) &&
	       !bpf_map__set_max_entries(bpf->maps.graft_manifest, manifest_values);
}

static bool write_manifest(const struct router_bpf *bpf, GBytes *manifest)
{
	size_t size;
	void *memory = map_array(bpf_map__fd(bpf->maps.graft_manifest), &size);

	if (!memory)
		return false;
	memcpy(memory, bytes_of(manifest).data, size);
	munmap(memory, size);
	return true;
}

/* No child process is to inherit the keys or the next hops. */
static void keep_from_children(const struct router_bpf *bpf)
{
	madvise((void *)bpf->rodata, sizeof(*bpf->rodata), MADV_DONTFORK);
	madvise(bpf->bss, sizeof(*bpf->bss), MADV_DONTFORK);
}

static bool load(program *code, const struct program_source *source, struct error *err)
{
	struct router_bpf *bpf = code->plain = open_variant(VARIANT_FULL);

	if (!bpf || !size_maps(bpf, source))
		return fail_errno(err, "cannot open the XDP program");
	fill_constants(&bpf->rodata->constants, &bpf->bss->tables, source->config, source->keys);
	if (!fill_links(&bpf->rodata->constants, &bpf->bss->tables, source->config, source->links,
	                source->board, err))
		return false;
	if (router_bpf__load(bpf))
		return fail_errno(err, "the kernel refuses the XDP program, which needs Linux 6.1");
	keep_from_children(bpf);
	code->tables = &bpf->bss->tables;
	if (write_manifest(bpf, source->manifest))
		code->book = ledger_open(program_fd(code));
	return code->book || fail_errno(err, "cannot fill the BPF maps");
}

program *program_load(const struct program_source *source, struct error *err)
{
	g_autoptr(program) code = g_new0(program, 1);

	return load(code, source, err) ? g_steal_pointer(&code) : NULL;
}

void program_free(program *code)
{
	if (!code)
		return;
	ledger_free(code->book);
	FOR_EACH(extension, code->extensions, VARIANT_COUNT) {
		xdp_program__close(extension->component);
		router_bpf__destroy(extension->bpf);
	}
	router_bpf__destroy(code->plain);
	g_free(code);
}

int program_fd(const program *code)
{
	return bpf_program__fd(code->plain->progs.graft_router);
}

static bool share_maps(struct router_bpf *copy, const struct router_bpf *original)
{
	struct bpf_map *map;

	copy->rodata->constants = original->rodata->constants;
	keep_from_children(copy);
	bpf_object__for_each_map(map, copy->obj)
	{
		if (map != copy->maps.rodata &&
		    bpf_map__reuse_fd(map, bpf_object__find_map_fd_by_name(original->obj,
		                                                           bpf_map__name(map))))
			return false;
	}
	return true;
}

struct xdp_program *program_component(program *code, enum variant variant)
{
	struct extension *extension = &code->extensions[variant];

	if (extension->bpf)
		return extension->component;
	extension->bpf = open_variant(variant);
	if (!extension->bpf || !share_maps(extension->bpf, code->plain))
		return NULL;

	DECLARE_LIBXDP_OPTS(xdp_program_opts, options, .obj = extension->bpf->obj,
	                    .prog_name = bpf_program__name(entry_of(extension->bpf, variant)));

	extension->component = xdp_program__create(&options);
	if (extension->component)
		xdp_program__set_xdp_frags_support(extension->component, true);
	return extension->component;
}

bool program_is(const program *code, uint32_t id)
{
	FOR_EACH(extension, code->extensions, VARIANT_COUNT)
		if (extension->component && xdp_program__id(extension->component) == id)
			return true;
	return program_id(program_fd(code)) == id;
}
