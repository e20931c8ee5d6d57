#include "rpc/methods.h"

#define X(name, path, request, response)                                          \
	const struct rpc_method rpc_##name = {path, &pb__##request##__descriptor, \
	                                      &pb__##response##__descriptor};
RPC_METHODS(X)
