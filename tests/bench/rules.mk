.PHONY: bench bench-programs

bench: packages ## Measure (root); BENCH="NAME..." chooses, SCION_BIN adds the reference
	@$(MAKE) bench-programs
	GRAFT=build/graft PYTHONPATH=tests $(PYTHON) -B -m bench $(BENCH)

bench-programs: build/graft build/obj/judge build/bpf/tests/bench/loop.o
