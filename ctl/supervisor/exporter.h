/*
 * The `metrics` role: serves what every instance of the AS on this machine reports, to Prometheus.
 */
#pragma once

#include "scion/addr.h"
#include "util/role.h"

extern const struct role exporter_role;

/* The "metrics" table in Prometheus's text format. Every sample gains the label isd_as. */
GString *metrics_render(json_t *tables, isd_as ia);
