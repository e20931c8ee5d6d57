/* What the import_*.c files share: each carries over one kind of the reference's files. */
#pragma once

#include "config/source.h"

/* The parts of an import, in their order. */
void import_topology(source *file);
void import_static_info(source *file);
void import_settings(source *file);

/* An entry of `sigs`; the entry that a TOML file is for, if it is a gateway's; and that file. */
void import_sig(source *file, const char *id, const node *from);
node *import_gateway_of(source *file);
void import_gateway(source *file, node *gateway);

/* The reference's BFD keys, which topology.json and the router's TOML file share. */
void import_bfd(source *file, const node *bfd, node *to);
/* As a name in an AS file. */
char *import_name(const char *id);
/* A new entry in a section of the AS file. Borrowed. */
node *import_entry(source *file, const char *section, const char *id);
/* As source_set(), after looking up a host name. */
void import_address(source *file, node *map, const char *key, const char *text);
/* The path of a file that another one names. */
char *import_find_file(const char *directory, const char *named);
