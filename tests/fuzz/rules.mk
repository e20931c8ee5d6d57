FUZZ_SECONDS ?= 600
FUZZ ?= $(patsubst tests/fuzz/target_%.c,%,$(wildcard tests/fuzz/target_*.c))
FUZZ_SOURCES = tests/fuzz/fuzz.c $(wildcard tests/fuzz/target_*.c)
TEST_PROGRAMS += build/san/replay
build/fuzz/fuzzer build/san/replay build/cov/replay: STAND_INS = \
	$(addprefix -Xlinker --wrap=,file_read_text getaddrinfo protection_callbacks tcp_dial)

.PHONY: fuzz

fuzz: $(FUZZ:%=build/fuzz/%.run) ## Fuzz each parser for FUZZ_SECONDS; FUZZ="NAME..." chooses

build/fuzz/%.run: build/fuzz/fuzzer
	$(call say,FUZZ,$*) G_SLICE=always-malloc $< $* build/fuzz/$* -timeout=20 \
		-max_total_time=$(FUZZ_SECONDS) 2>$(@:.run=.log) || { tail -n 60 $(@:.run=.log); exit 1; }
	@printf '  %-7s %s\n' $* "$$(grep ^Done $(@:.run=.log))"

unit: build/san/replay

build/fuzz/%.o: %.c | $(GENERATED)
	$(call say,CC,$<) $(CC) $(LANGUAGE) $(CPPFLAGS) $(SANITIZE) -fsanitize=fuzzer-no-link -MD -MP -c -o $@ $<

build/fuzz/libgraft.a: $(patsubst %.c,build/fuzz/%.o,$(LIBRARY_SOURCES) $(UNIT_SUPPORT))
	$(call say,AR,$@) rm -f $@; $(AR) rcsT $@ $^

build/fuzz/fuzzer: $(patsubst %.c,build/fuzz/%.o,tests/fuzz/fuzzer.c $(FUZZ_SOURCES)) build/fuzz/libgraft.a
	$(call say,LINK,$@) $(CC) $(SANITIZE) -fsanitize=fuzzer $(LDFLAGS) $(STAND_INS) -o $@ $^ $(LDLIBS) -lcmocka

build/san/replay: $(patsubst %.c,build/san/%.o,tests/fuzz/replay.c $(FUZZ_SOURCES)) build/san/libgraft.a
	$(call say,LINK,$@) $(CC) $(SANITIZE) $(LDFLAGS) $(STAND_INS) -o $@ $^ $(LDLIBS) -lcmocka
