/* Paths as the daemon API gives them. */
#pragma once

#include "host/full_path.h"
#include "proto/daemon.pb-c.h"

/* An encoded PathsResponse, without the last paths if a stock client would refuse its size. */
GBytes *paths_response_pack(const GPtrArray *paths);
