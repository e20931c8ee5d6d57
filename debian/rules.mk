# Installing, from the source tree or as a Debian package.

UNIT_DIRECTORY ?= $(PREFIX)/lib/systemd/system
ROOT = $(DESTDIR)$(PREFIX)
MANUAL_PAGES = build/man/graft.8 build/man/graft.yaml.5

.PHONY: install deb

install: ## Install under DESTDIR and PREFIX
	@.ci/install-packages build
	@$(MAKE) all $(MANUAL_PAGES)
	install -D build/graft $(ROOT)/bin/graft
	install -Dm644 -t $(ROOT)/share/man/man8 build/man/graft.8
	install -Dm644 -t $(ROOT)/share/man/man5 build/man/graft.yaml.5
	install -Dm644 -t $(ROOT)/share/doc/graft README.md
	install -Dm644 -t $(ROOT)/share/doc/graft/docs $(wildcard docs/*.md docs/*.svg)
	cp -R --no-preserve=all configs $(ROOT)/share/doc/graft/
	install -Dm644 -t $(ROOT)/lib/sysusers.d debian/graft.conf
	install -d $(ROOT)/share/bash-completion/completions $(DESTDIR)$(UNIT_DIRECTORY)
	sed 1d debian/completion.bash >$(ROOT)/share/bash-completion/completions/graft
	sed 's|@PREFIX@|$(PREFIX)|' debian/graft.service.in >$(DESTDIR)$(UNIT_DIRECTORY)/graft.service

deb: ## Build a Debian package in build/
	@.ci/install-packages build debian
	@$(MAKE) all
	dh_clean
	MAKEFLAGS= debian/rules binary DEB_DIRECTORY=build
	dh_clean

# The manual pages are the pages of docs/, with a NAME section in place of the title.
manual_page = { printf '\# NAME\n\n%s - %s\n\n\# DESCRIPTION\n' $(basename $(@F)) $1; \
	sed -e 1d -e 's/^\#\#/\#/' -e 's/\[\([^]]*\)\]([^)]*)/\1/g' $<; } | \
	lowdown -s -Tman --out-no-smarty -M title=$(basename $(@F)) -M section=$(subst .,,$(suffix $@)) \
		-M date=$$(git log -1 --format=%as 2>/dev/null || date +%F) -o $@

build/man/graft.8: docs/commands.md
	$(call say,MAN,$@) $(call manual_page,'SCION router and control service')

build/man/graft.yaml.5: docs/configuration.md
	$(call say,MAN,$@) $(call manual_page,'the file that describes a SCION AS to graft')
