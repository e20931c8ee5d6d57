#include "datapath/objects.h"

#include <bpf/bpf.h>
#include <sys/mman.h>

#define MAX_MAPS 64

uint32_t program_id(int fd)
{
	struct bpf_prog_info info = {0};
	uint32_t len = sizeof(info);

	return bpf_obj_get_info_by_fd(fd, &info, &len) ? 0 : info.id;
}

static struct bpf_map_info describe_map(int fd)
{
	struct bpf_map_info info = {0};
	uint32_t len = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &len);
	return info;
}

uint32_t map_id(int fd)
{
	return describe_map(fd).id;
}

int program_map(int program_fd, const char *name)
{
	uint32_t ids[MAX_MAPS] = {0};
	struct bpf_prog_info info = {.nr_map_ids = MAX_MAPS, .map_ids = (uintptr_t)ids};
	uint32_t len = sizeof(info);

	if (bpf_obj_get_info_by_fd(program_fd, &info, &len))
		return -1;
	FOR_EACH(id, ids, MIN(info.nr_map_ids, MAX_MAPS)) {
		auto_fd int fd = bpf_map_get_fd_by_id(*id);

		if (fd >= 0 && g_str_equal(describe_map(fd).name, name))
			return g_steal_fd(&fd);
	}
	return -1;
}

void *map_array(int map_fd, size_t *size)
{
	struct bpf_map_info info = describe_map(map_fd);

	*size = (size_t)info.max_entries * info.value_size;

	void *memory = mmap(NULL, *size, PROT_READ | PROT_WRITE, MAP_SHARED, map_fd, 0);

	return memory == MAP_FAILED ? NULL : memory;
}
