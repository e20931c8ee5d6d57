/*
 * The budget for asking core ASes after destinations that may not exist. All hosts draw on a common
 * one. When that is spent, each still has a small share of its own, so a host that scans the ISD
 * costs the others nothing but their bursts.
 */
#pragma once

#include "scion/addr.h"
#include "util/clock.h"

#define COMMON_SPECULATION_BURST 1000
#define SHARE_OF_SPECULATION_BURST 100

struct speculation;

struct speculation *speculation_new(void);
void speculation_free(struct speculation *budget);

/* Charges one fetch to `asker`, if it may have that beside those `under_way` for anyone. */
bool speculation_allows(struct speculation *budget, const struct ip *asker, size_t under_way,
                        nanos now);
