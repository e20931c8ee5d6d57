/* Preloaded, it copies TLS secrets to standard error, so that a test can read a lab's QUIC. */
#include <dlfcn.h>
#include <openssl/ssl.h>
#include <stdio.h>

static SSL_CTX_keylog_cb_func callback;

static void tell(const SSL *ssl, const char *line)
{
	fprintf(stderr, "%s\n", line);
	callback(ssl, line);
}

void SSL_CTX_set_keylog_callback(SSL_CTX *ctx, SSL_CTX_keylog_cb_func cb)
{
	typeof(SSL_CTX_set_keylog_callback) *real = dlsym(RTLD_NEXT, __func__);

	callback = cb;
	real(ctx, tell);
}
