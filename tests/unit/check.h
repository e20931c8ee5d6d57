/* cmocka, after the headers that it needs, and without its fail(), whose name is ours. */
#pragma once

#include "util/base.h"
#include <setjmp.h>
#include <stdarg.h>

#pragma push_macro("fail")
#undef fail
#include <cmocka.h>
#pragma pop_macro("fail")

#undef fail_msg
#define fail_msg(format, ...) (print_error(format "\n", ##__VA_ARGS__), _fail(__FILE__, __LINE__))
