/* What an AS entry's static info extension says, decoded only when someone asks. */
#pragma once

#include "config/router.h"
#include "segment/segment.h"

typedef struct static_info static_info;

/* NULL if the entry has no such extension; the functions below take that as "nothing known". */
static_info *static_info_read(const struct as_entry *entry);
void static_info_free(static_info *info);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(static_info, static_info_free)

enum stretch {
	STRETCH_INTRA, /* through the AS, between the entry's egress and `interface` */
	STRETCH_INTER  /* the link at `interface` */
};

/* Negative if unknown. */
nanos static_info_latency(const static_info *info, enum stretch stretch, uint16_t interface);
/* In kbit/s. This and the next two are zero if unknown. */
uint64_t static_info_bandwidth(const static_info *info, enum stretch stretch, uint16_t interface);
uint32_t static_info_internal_hops(const static_info *info, uint16_t interface);
enum medium static_info_medium(const static_info *info, uint16_t interface);

struct place {
	float latitude, longitude;
	const char *address;
};

/* Texts are borrowed from `info`, may hold any bytes, and are "" if unknown. */
struct place static_info_place(const static_info *info, uint16_t interface);
const char *static_info_note(const static_info *info);
