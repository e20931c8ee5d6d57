# The sanitized judge runs here. The plain one runs under emulation and in the benchmark.
TEST_PROGRAMS += build/san/judge build/obj/judge

build/san/judge: build/san/tests/datapath/judge.o build/san/libgraft.a
	$(call say,LINK,$@) $(CC) $(SANITIZE) $(LDFLAGS) -o $@ $^ $(LDLIBS)

build/obj/judge: build/obj/tests/datapath/judge.o build/obj/libgraft.a
	$(call say,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)
