TEST_PROGRAMS += build/soak/clock.so
.PHONY: soak

soak: packages ## Run 50 ASes under seeded faults for 30 minutes (root); SEED=, MINUTES=, ASES=
	@$(MAKE) build/graft build/san/graft build/soak/clock.so
	PYTHONPATH=tests $(PYTHON) -m soak $(SEED:%=--seed %) $(MINUTES:%=--minutes %) $(ASES:%=--ases %)

build/soak/clock.so: tests/soak/clock.c
	$(call say,CC,$<) $(CC) $(LANGUAGE) -O2 -shared -fPIC -o $@ $<
