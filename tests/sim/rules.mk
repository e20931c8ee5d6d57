# `graft sim` reads CAIDA's files as they are published.
LDLIBS += -lbz2 -llzma
