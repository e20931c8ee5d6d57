/*
 * protobuf-c reads some encodings that Go refuses, or reads otherwise. We pass segments on as they
 * came, and one that the reference cannot parse voids the whole lookup reply that it is in. So a
 * segment is taken only in a form on which both agree; every encoder writes such a form.
 */
#pragma once

#include "util/base.h"

/* Of an encoded PathSegment, with the messages that are nested in it as bytes. */
bool check_strict_encoding(struct bytes raw, struct error *err);
