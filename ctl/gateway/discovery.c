#include "gateway/discovery.h"

#include "host/message_pool.h"
#include "rpc/methods.h"

static void *pooled(GPtrArray *pool, void *block)
{
	g_ptr_array_add(pool, block);
	return block;
}

static Pb__Gateway *describe(GPtrArray *pool, const struct gateway_config *gateway)
{
	Pb__Gateway *message = POOL_MESSAGE(pool, gateway);

	message->control_address = pooled(pool, g_strdup(endpoint_str(&gateway->entry.address)));
	message->data_address = pooled(pool, g_strdup(endpoint_str(&gateway->data)));
	message->probe_address = pooled(pool, g_strdup(endpoint_str(&gateway->probe)));
	message->allow_interfaces = pooled(pool, g_new(uint64_t, gateway->interface_count));
	FOR_EACH(id, gateway->interfaces, gateway->interface_count)
		message->allow_interfaces[message->n_allow_interfaces++] = *id;
	return message;
}

static void list_gateways(void *arg, struct rpc_request *request)
{
	const as_config *config = arg;
	g_autoptr(GPtrArray) pool = g_ptr_array_new_with_free_func(g_free);
	Pb__GatewaysResponse response = PB__GATEWAYS_RESPONSE__INIT;

	response.gateways = pool_pointers(pool, config->gateway_count);
	FOR_EACH(gateway, config->gateways, config->gateway_count)
		response.gateways[response.n_gateways++] = describe(pool, gateway);
	rpc_reply(request, &response);
}

void discovery_serve(rpc *node, const as_config *config)
{
	rpc_serve(node, &rpc_gateways, RPC_OVER_SCION | RPC_OVER_TCP, list_gateways,
	          (void *)config);
}
