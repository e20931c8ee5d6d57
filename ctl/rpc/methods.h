/* The methods that we serve or call: `rpc_beacon`, `rpc_segments` and so on. */
#pragma once

#include "proto/control.pb-c.h"
#include "proto/daemon.pb-c.h"
#include "proto/discovery.pb-c.h"
#include "proto/gateway.pb-c.h"
#include "proto/trust.pb-c.h"
#include "rpc/rpc.h"
#include "util/protobuf.h"

#define RPC_CONTROL "/proto.control_plane.v1."
#define RPC_DISCOVERY "/proto.discovery.v1.DiscoveryService/"
#define RPC_DAEMON "/proto.daemon.v1.DaemonService/"

/* Name, path, request, response. */
#define RPC_METHODS(X)                                                                          \
	X(beacon, RPC_CONTROL "SegmentCreationService/Beacon", beacon_request, beacon_response) \
	X(registration, RPC_CONTROL "SegmentRegistrationService/SegmentsRegistration",          \
	  segments_registration_request, empty)                                                 \
	X(segments, RPC_CONTROL "SegmentLookupService/Segments", segments_request,              \
	  segments_response)                                                                    \
	X(chains, RPC_CONTROL "TrustMaterialService/Chains", chains_request, chains_response)   \
	X(trc, RPC_CONTROL "TrustMaterialService/TRC", trc_request, trc_response)               \
	X(renewal, RPC_CONTROL "ChainRenewalService/ChainRenewal", chain_renewal_request,       \
	  chain_renewal_response)                                                               \
	X(gateways, RPC_DISCOVERY "Gateways", empty, gateways_response)                         \
	X(prefixes, "/proto.gateway.v1.IPPrefixesService/Prefixes", prefixes_request,           \
	  prefixes_response)                                                                    \
	X(daemon_paths, RPC_DAEMON "Paths", paths_request, paths_response)                      \
	X(daemon_as, RPC_DAEMON "AS", as_request, as_response)                                  \
	X(daemon_interfaces, RPC_DAEMON "Interfaces", empty, interfaces_response)               \
	X(daemon_services, RPC_DAEMON "Services", empty, services_response)                     \
	X(daemon_interface_down, RPC_DAEMON "NotifyInterfaceDown", path_interface, empty)       \
	X(daemon_port_range, RPC_DAEMON "PortRange", empty, port_range_response)

#define X(name, path, request, response) extern const struct rpc_method rpc_##name;
RPC_METHODS(X)
#undef X
