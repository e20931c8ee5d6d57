TEST_PROGRAMS += build/tools/key_log.so

build/tools/key_log.so: tests/wire/key_log.c
	$(call say,CC,$<) $(CC) $(LANGUAGE) $(CFLAGS) -fPIC -shared -o $@ $<
