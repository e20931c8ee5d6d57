/* What an AS file's routers, control services, gateways, hosts and exporters have in common. */
#pragma once

#include "scion/addr.h"

enum entry_kind {
	ENTRY_ROUTER,
	ENTRY_CONTROL,
	ENTRY_GATEWAY,
	ENTRY_HOST,
	ENTRY_EXPORTER,
	ENTRY_KINDS
};

/* The first member of each. An entry runs on the machine that has its address. */
struct entry {
	enum entry_kind kind;
	const char *name; /* unique in the AS; letters, digits, '.', '_' and '-' */
	struct endpoint address;
};
