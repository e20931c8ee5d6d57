/*
 * Taps the XDP programs of an AS in this network namespace, and writes what they judge as pcapng.
 *
 * A program reports frames only until a deadline that the tap keeps pushing ahead, so it stops by
 * itself if the capturing process dies. One capture at a time gets a program's frames.
 */
#pragma once

#include "scion/addr.h"
#include <stdio.h>

typedef struct capture capture;

struct capture_totals {
	uint64_t written, lost;
};

/* Writes at most `limit` frames, or with 0 any number. Fails if there is no program to tap. */
capture *capture_open(isd_as ia, FILE *out, uint64_t limit, struct error *err);
void capture_close(capture *session);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(capture, capture_close)

/* Waits briefly for frames and writes them. It follows the programs through reloads. */
bool capture_poll(capture *session, struct error *err);
struct capture_totals capture_totals(const capture *session);
