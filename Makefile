PREFIX ?= /usr/local
PYTHON ?= /usr/bin/python3
CLANG ?= clang-19
CLANG_FORMAT ?= clang-format-19
CLANG_TIDY ?= clang-tidy-19
ifeq ($(origin CC),default)
CC = $(CLANG)
endif
ifeq ($(MAKELEVEL)$(filter -j%,$(MAKEFLAGS)),0)
MAKEFLAGS += -j$(shell nproc)
endif
MAKEFLAGS += --no-print-directory --no-builtin-rules
.DEFAULT_GOAL = all
.DELETE_ON_ERROR:
.SECONDARY:

LIBRARIES = glib-2.0 jansson libbpf libcap libcrypto libevent_core libevent_extra liblzma libmnl \
	libnghttp2 libnghttp3 libngtcp2 libprotobuf-c libseccomp libssl libxdp libxxhash sqlite3 \
	yaml-0.1 zlib
CFLAGS ?= -O2 -g -D_FORTIFY_SOURCE=2 -fstack-protector-strong
LDFLAGS ?= -Wl,-z,relro,-z,now
SANITIZE = -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
WARNINGS = -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla -Wformat=2 \
	-Wno-unused-parameter -Wno-missing-field-initializers -Werror
LANGUAGE := -std=gnu17 -D_GNU_SOURCE -fno-strict-aliasing $(WARNINGS) -Ictl -Iinclude \
	-isystem build/gen $(patsubst -I%,-isystem %,$(shell pkg-config --cflags $(LIBRARIES) 2>/dev/null))
LDLIBS := -Wl,--as-needed $(shell pkg-config --libs $(LIBRARIES) 2>/dev/null) -lbz2 -lm -pthread

# V=1 shows the commands.
say = $(if $(V),,@printf '  %-7s %s\n' $1 $2;) mkdir -p $(@D);

PROTOS = $(wildcard proto/*.proto)
GENERATED = $(PROTOS:%.proto=build/gen/%.pb-c.h)
SOURCES = $(wildcard ctl/*/*.c) $(PROTOS:%.proto=build/gen/%.pb-c.c)
LIBRARY_SOURCES = $(filter-out ctl/cli/%,$(SOURCES))
UNIT_TESTS = $(patsubst %.c,build/san/%,$(wildcard tests/unit/test_*.c))
UNIT_SUPPORT = $(filter-out tests/unit/test_%,$(wildcard tests/unit/*.c))
TEST_PROGRAMS = build/graft build/san/graft $(UNIT_TESTS)
C_FILES = $(shell find $(wildcard bpf ctl include tests vm) -name '*.[ch]')
SHELL_FILES = $(shell grep -rlE '^.!/(usr/)?bin/(env )?(ba)?sh' $(wildcard .ci debian tests vm))
PYTHON_SOURCE = $(shell find tests -name '*.py' ! -name 'test_*' ! -name conftest.py)

# Each folder's rules may add to GENERATED and TEST_PROGRAMS.
include $(wildcard */rules.mk tests/*/rules.mk)

.PHONY: all packages demo test test-slow test-programs unit lint linters format clean help

all: build/graft ## Build build/graft

packages: ## Install the Debian packages that are missing
	@.ci/install-packages

demo: ## Bring up a lab of two ISDs, send traffic across it, clean up (root)
	@.ci/install-packages build $(notdir $(wildcard .ci/packages.d/demo))
	@$(MAKE) all
	@tests/demo

test: packages ## Run the tests (root); interop tests need SCION_BIN
	@$(MAKE) test-programs
	@$(MAKE) unit
	$(PYTHON) -m pytest tests -m 'not slow' $(PYTEST_FLAGS)

test-slow: packages ## Run the tests that take minutes each (root)
	@$(MAKE) test-programs
	$(PYTHON) -m pytest tests -m slow $(PYTEST_FLAGS)

test-programs: $(TEST_PROGRAMS)

unit: $(UNIT_TESTS) ## Run the unit tests only
	@for test in $^; do G_SLICE=always-malloc $$test || exit; done

lint: packages ## Run the formatter's check and the linters
	@$(MAKE) linters

linters: $(patsubst %,build/tidy/%.ok,$(filter %.c,$(C_FILES)))
	@$(CLANG_FORMAT) --dry-run --Werror $(C_FILES)
	.ci/check-includes
	$(PYTHON) -m flake8
	MYPYPATH=tests $(PYTHON) -m mypy --explicit-package-bases $(PYTHON_SOURCE)
	shellcheck $(SHELL_FILES)

format: ## Format all C files
	@$(CLANG_FORMAT) -i $(C_FILES)

clean: ## Remove everything that was built
	rm -rf build

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' $(filter-out %.d,$(MAKEFILE_LIST)) | expand -t 12

build/gen/%.pb-c.c build/gen/%.pb-c.h: %.proto
	$(call say,PROTOC,$<) protoc-c --c_out=build/gen $<

build/obj/%.o: %.c | $(GENERATED)
	$(call say,CC,$<) $(CC) $(LANGUAGE) $(CPPFLAGS) $(CFLAGS) -MD -MP -c -o $@ $<

build/san/%.o: %.c | $(GENERATED)
	$(call say,SAN,$<) $(CC) $(LANGUAGE) $(CPPFLAGS) $(SANITIZE) -MD -MP -c -o $@ $<

build/graft: $(SOURCES:%.c=build/obj/%.o)
	$(call say,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

build/san/graft: $(SOURCES:%.c=build/san/%.o)
	$(call say,LINK,$@) $(CC) $(SANITIZE) $(LDFLAGS) -o $@ $^ $(LDLIBS)

build/obj/libgraft.a: $(LIBRARY_SOURCES:%.c=build/obj/%.o)
build/san/libgraft.a: $(LIBRARY_SOURCES:%.c=build/san/%.o) $(UNIT_SUPPORT:%.c=build/san/%.o)
build/obj/libgraft.a build/san/libgraft.a:
	$(call say,AR,$@) rm -f $@; $(AR) rcsT $@ $^

$(UNIT_TESTS): %: %.o build/san/libgraft.a
	$(call say,LINK,$@) $(CC) $(SANITIZE) $(LDFLAGS) -o $@ $^ $(LDLIBS) -lcmocka

TIDY_FLAGS = $(LANGUAGE)
tidy = $(call say,TIDY,$<) $(CLANG_TIDY) --quiet $< -- $(TIDY_FLAGS) >$@ 2>&1 || { cat $@; exit 1; }

# A file's object knows which headers it depends on. Those without one depend on all.
$(patsubst %,build/tidy/%.ok,$(wildcard ctl/*/*.c tests/unit/*.c)): \
build/tidy/%.c.ok: %.c build/san/%.o .clang-tidy
	$(tidy)
build/tidy/%.ok: % .clang-tidy $(filter %.h,$(C_FILES)) | $(GENERATED)
	$(tidy)

-include $(shell find build -name '*.d' 2>/dev/null)
